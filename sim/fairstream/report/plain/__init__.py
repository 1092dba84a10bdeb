"""The views that any study gets."""
