"""Unlearned policies: the oracle, and a file per rival."""
