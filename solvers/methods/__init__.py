"""The optimisers, a file each. `solvers.dispatch` lists them."""
