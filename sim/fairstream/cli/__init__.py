"""The `fairstream` command."""
