"""The command line's arguments. The work is in `commands`, which loads only when it is needed."""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from bayeslabels import __version__
from bayeslabels.errors import DataWarning, FitWarning, InputError


def add_table_options(parser: argparse.ArgumentParser) -> None:
    """Add what every command needs to read its file and place its outputs."""
    parser.add_argument("file", type=Path, help="CSV, TSV, xlsx, Parquet, Stata, SPSS or SAS")
    parser.add_argument("--out", type=Path, default=Path(), metavar="DIR", help="default: here")
    parser.add_argument("--id", metavar="COL", help="identifier to copy into the outputs")
    reading = parser.add_argument_group("reading the file (detected unless given)")
    reading.add_argument("--sheet", help="a workbook's sheet, by name or number")
    reading.add_argument("--encoding", help="such as cp1251")
    reading.add_argument("--delimiter", help="one character, or tab")
    reading.add_argument("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    reading.add_argument("--header", type=int, metavar="LINE", help="line of the column names")
    reading.add_argument(
        "--missing", action="append", default=[], metavar="TEXT", help="also means missing"
    )


def add_model_options(parser: argparse.ArgumentParser) -> None:
    """Add what every fitting command takes."""
    add_table_options(parser)
    parser.add_argument(
        "--features", nargs="+", action="extend", metavar="COL", help="default: all usable columns"
    )
    parser.add_argument("--weights", metavar="COL", help="column of frequencies")
    parser.add_argument("--quick", action="store_true", help="EM alone: faster, but no intervals")
    parser.add_argument("--seed", type=int, default=0)


def build_parser() -> argparse.ArgumentParser:
    """Describe the commands."""
    parser = argparse.ArgumentParser(
        prog="bayeslabels", description="Find wrong labels, hidden classes and wrong units."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, about: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=about, description=about, allow_abbrev=False)

    audit = command("audit", "find the labels that are probably wrong")
    audit.add_argument("--label", required=True, metavar="COL", help="column of labels")
    audit.add_argument("--trusted", metavar="COL", help="yes/no column marking verified labels")
    add_model_options(audit)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0, 2 for bad input, 1 for a failed write, 130 if interrupted."""
    options = build_parser().parse_args(arguments)
    shown: set[str] = set()

    def show(message: Warning | str, *details: object, **more: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            kind = "Note" if isinstance(message, DataWarning) else "Warning"
            print(f"{kind}: {message}", file=sys.stderr)

    try:
        with warnings.catch_warnings():
            from bayeslabels import commands

            warnings.showwarning = show
            warnings.simplefilter("always", DataWarning)
            warnings.simplefilter("always", FitWarning)
            getattr(commands, options.command)(options)
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2
    except (OSError, MemoryError) as error:
        print(f"Error: {error or 'out of memory'}. Earlier results are unchanged.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Interrupted. Earlier results are unchanged.", file=sys.stderr)
        return 130
    return 0
