"""Playing policies on held-out episodes, and the scores that follow."""
