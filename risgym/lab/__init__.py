"""A surface on a laboratory's bench: its function from a pattern to a power, its logs, and a simulated stand-in."""
