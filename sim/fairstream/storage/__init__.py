"""File formats: ours, and users' channel files."""
