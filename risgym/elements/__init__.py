"""Reflecting elements: the interface, one file per kind, and the fit."""
