"""Measured elements: tables of amplitude and phase, and folders from a network analyser."""
