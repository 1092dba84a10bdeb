"""One file per built-in metric, found by its name."""
