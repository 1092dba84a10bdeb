"""From a study to shards, their digests, their costs and the jobs that make them."""
