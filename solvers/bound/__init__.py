"""The certified upper bound."""
