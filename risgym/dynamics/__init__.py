"""Dynamics: a state above the link, with further actions and a reward, so that an action can change the future."""
