"""Studies: a TOML file becomes cells of work, which are run, stored and gathered."""
