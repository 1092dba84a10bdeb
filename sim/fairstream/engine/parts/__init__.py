"""One file for each kind of part, with one subclass of `Part` that is named as the file is."""
