"""One file per model of fading, found by its name."""
