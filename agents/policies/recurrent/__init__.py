"""The built-in policy of `--algorithm episodic`, and how any module of its kind is played."""
