"""Safe reading of any file, atomic writing, and our own versioned formats."""
