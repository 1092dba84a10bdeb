"""One file per layout, found by its name."""
