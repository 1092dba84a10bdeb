"""`python -m fairstream` is the `fairstream` command."""

from fairstream.cli.main import main

if __name__ == "__main__":
    main(prog_name="fairstream")
