"""Building blocks of the methods and the bound: an element as a table or a curve, L-BFGS, and threads."""
