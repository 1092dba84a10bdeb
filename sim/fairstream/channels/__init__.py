"""Random streams and channel models."""
