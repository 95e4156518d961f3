"""The physics of a link, for one user and for several."""
