"""Tables as users bring them: an element's states, a log of powers, a codebook."""
