"""The built-in methods, one file each. `plugins.catalogue` finds them by these folders."""
