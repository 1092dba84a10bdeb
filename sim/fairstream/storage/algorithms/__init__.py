"""Algorithms that read files."""
