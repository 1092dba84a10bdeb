"""One shard: its record, its inputs, and what is computed and kept of its trials."""
