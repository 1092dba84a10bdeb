"""The study file, its plan, and running one shard."""
