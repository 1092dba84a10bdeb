"""The figures, tables and claims of the paper, beside ours."""
