"""The record of a method, its text `name(key=value)`, and users' files of methods."""
