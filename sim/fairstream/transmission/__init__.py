"""Modulation, sending symbols through a design, and detecting them."""
