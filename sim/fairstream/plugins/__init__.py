"""The record of a method, its parameters and its text, and how users' files are loaded."""
