"""The base station's precoder on a general link: zero forcing, or a search for the one that serves the utility."""
