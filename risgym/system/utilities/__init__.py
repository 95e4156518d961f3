"""The values of the option `utility`: what a setting is worth."""
