"""The policy for tasks with dynamics, whose weights are shared by all users."""
