"""One file per model of path loss, found by its name."""
