"""Planning over time, for tasks with dynamics: a differentiable model of an episode, and the searches on it."""
