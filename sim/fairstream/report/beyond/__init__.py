"""The answers to the questions that the paper leaves open."""
