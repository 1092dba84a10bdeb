"""Snakemake, as `fairstream run` starts it."""

from fairstream.startup import lean

if __name__ == "__main__":
    lean()
    from snakemake.cli import main

    main()
