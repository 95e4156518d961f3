"""The objectives that methods work on, for one user and for several."""
