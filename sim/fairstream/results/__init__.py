"""Aggregating shards into tables, and reading the tables."""
