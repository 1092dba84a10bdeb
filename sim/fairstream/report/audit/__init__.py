"""The ways in which a study's numbers may mislead."""
