"""What `risgym bench` measures, and the outside solvers that it measures against."""
