"""From a command line to options and policies."""
