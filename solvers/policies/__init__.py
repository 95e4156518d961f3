"""Hand-made policies: the oracle, and a file per baseline."""
