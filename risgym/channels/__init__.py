"""Where an episode's channels come from."""
