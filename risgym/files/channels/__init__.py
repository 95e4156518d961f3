"""Users' channel files: which variables are the paths, and which axis is which."""
