"""Ray-traced sites: lists of paths, the channels that they give any arrays, and the ways to get them."""
