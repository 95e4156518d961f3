"""`--policy memory`: the shared network with a memory and a view of the surface as a grid. See docs/memory.md."""
