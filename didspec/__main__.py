"""Lets `python -m didspec` stand for the command."""

from didspec.cli import main

if __name__ == "__main__":
    main()
