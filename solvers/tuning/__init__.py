"""Find a real surface's best pattern from readings of the received power."""
