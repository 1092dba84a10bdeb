"""Modulation, detectors and bit errors."""
