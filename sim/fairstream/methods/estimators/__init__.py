"""One file per estimator of the channel, found by its name."""
