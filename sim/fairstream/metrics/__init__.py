"""Further measures of a design, each a column of the results."""
