"""Lets `python -m netsim` stand for the command."""

from netsim.cli import main

if __name__ == "__main__":
    main()
