"""How algorithms, rules and metrics are run: the two loops, the stops, and the families."""
