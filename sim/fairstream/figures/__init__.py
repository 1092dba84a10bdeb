"""Figures and tables, from their keys."""
