"""Rules that make a finished design fair."""
