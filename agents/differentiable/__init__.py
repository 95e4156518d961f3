"""Whole episodes in torch. The draws, the elements and the sensors are the NumPy env's own."""
