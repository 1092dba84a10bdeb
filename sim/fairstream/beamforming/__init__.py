"""The algorithms, and the loops that run them to a stop."""
