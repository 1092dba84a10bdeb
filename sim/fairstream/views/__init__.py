"""Which rows a figure or a table shows, and where. This needs no results, so it precedes a run."""
