"""What the agent is told, a file per kind of observation."""
