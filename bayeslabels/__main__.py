"""Lets `python -m bayeslabels` stand for the `bayeslabels` command."""

from bayeslabels.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
