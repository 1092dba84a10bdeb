"""The channels and starts of a batch of trials, drawn or read from users' files."""
