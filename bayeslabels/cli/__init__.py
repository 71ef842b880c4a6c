"""The command line's arguments. The work is in `commands`, which loads only when it is needed."""

from __future__ import annotations

import argparse
import atexit
import gc
import io
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from bayeslabels import __version__
from bayeslabels.cli.remedies import for_command
from bayeslabels.errors import WORDING, DataWarning, FitWarning, InputError


def size(text: str) -> int | str:
    """Read a whole number, or "auto"."""
    return text if text == "auto" else int(text)


def add_table_options(parser: argparse.ArgumentParser) -> None:
    """Add what every command needs to read its file and place its outputs."""
    formats = "CSV, Excel, Parquet, Stata, SPSS or SAS; or a folder of Parquet files, for Dask"
    parser.add_argument("file", type=Path, help=formats)
    parser.add_argument("--out", type=Path, default=Path(), metavar="DIR", help="default: here")
    parser.add_argument("--id", metavar="COL", help="identifier to copy into the outputs")
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="Dask cluster for a folder; default: a local one"
    )
    reading = parser.add_argument_group("reading the file (detected unless given)")
    reading.add_argument("--sheet", help="a workbook's sheet, by name or number")
    reading.add_argument("--encoding", help="such as cp1251")
    reading.add_argument("--delimiter", help="one character, or tab")
    reading.add_argument("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    reading.add_argument("--header", type=int, metavar="LINE", help="line of the column names")
    words: dict[str, Any] = {"action": "append", "default": [], "metavar": "[COL=]TEXT"}
    reading.add_argument("--missing", **words, help="also means missing")
    reading.add_argument("--keep", **words, help="never means missing, though it looks so")


def add_model_options(
    parser: argparse.ArgumentParser, features: str = "default: all usable columns"
) -> None:
    """Add what every fitting command takes."""
    add_table_options(parser)
    parser.add_argument("--features", nargs="+", action="extend", metavar="COL", help=features)
    parser.add_argument("--weights", metavar="COL", help="column of frequencies")
    parser.add_argument("--quick", action="store_true", help="faster, with no sampling")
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

    several: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    audit = command("audit", "find the labels that are probably wrong")
    audit.add_argument("--label", required=True, metavar="COL", help="column of labels")
    audit.add_argument("--trusted", metavar="COL", help="yes/no column marking verified labels")
    audit.add_argument("--groups", metavar="COL", help="rows that must share a fold")
    audit.add_argument(
        "--probabilities",
        nargs="+",
        metavar="FILE|COL",
        help="your own out-of-sample predictions: a file, or the input's column for each class",
    )
    audit.add_argument(
        "--decisions", nargs="+", type=Path, metavar="FILE", help="from an earlier audit's review"
    )
    audit.add_argument("--noise-by", **several, metavar="COL", help="who or what gave the labels")
    audit.add_argument(
        "--ordered",
        nargs="*",
        metavar="LABEL",
        help="the labels are grades: numbers, or these from lowest to highest",
    )
    add_model_options(audit)

    votes = command("consensus", "find the true classes from several annotators' votes")
    votes.add_argument(
        "--label",
        required=True,
        nargs="+",
        metavar="COL",
        help="column of votes, or one column for each annotator",
    )
    votes.add_argument("--item", metavar="COL", help="what was labelled")
    votes.add_argument("--annotator", metavar="COL", help="who labelled it")
    votes.add_argument("--gold", metavar="COL", help="the true labels of some items")
    votes.add_argument("--relabel", type=int, default=100, metavar="N", help="items to list")
    add_model_options(votes, "the items' features; default: none")

    classes = command("classes", "find latent classes in categorical items")
    classes.add_argument("--classes", type=size, metavar="N", help="default: chosen by BIC")
    classes.add_argument("--label", metavar="COL", help="column of known classes, with gaps or not")
    classes.add_argument("--order", choices=["first", "full"], default="first")
    classes.add_argument(
        "--covariates", **several, metavar="COL", help="what the classes depend on"
    )
    add_model_options(classes)

    units = command("units", "find and correct values in the wrong unit")
    units.add_argument("--factor", **several, metavar="[COL=]F", help="default: 1000; or 1/12")
    units.add_argument("--typical", **several, metavar="COL=V", help="a value in the right unit")
    shapes = ["auto", "gaussian", "skew_t"]
    units.add_argument("--density", choices=shapes, default="auto", help="default: chosen by BIC")
    units.add_argument("--components", type=size, default="auto", metavar="N", help="default: auto")
    units.add_argument("--survey-weights", metavar="COL", help="weights for the totals")
    units.add_argument(
        "--rule",
        action="append",
        help='such as "a + b == total"; default: auto, the sums that most rows obey; or none',
    )
    units.add_argument(
        "--remaining", type=float, default=0.01, metavar="SHARE", help="of a total, after the calls"
    )
    add_model_options(units)

    apply = command("apply", "write a corrected copy of a file, from a reviewer's decisions")
    apply.add_argument("result", type=Path, help="result.nc of the command that was reviewed")
    add_table_options(apply)
    apply.add_argument(
        "decisions", nargs="+", type=Path, help="the report's download, or an edited review.csv"
    )

    predict = command("predict", "classify new rows with a saved result")
    predict.add_argument("result", type=Path, help="result.nc from another command, or from save()")
    predict.add_argument("--label", metavar="COL", help="weigh the new rows' own labels too")
    add_table_options(predict)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0, 2 for bad input, 1 for a failed write, 130 if interrupted."""
    options = build_parser().parse_args(arguments)
    shown: set[str] = set()
    reword = partial(for_command, options)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal may lack a label's letters
        sys.stdout.reconfigure(errors="backslashreplace")

    def show(message: Warning | str, *details: object, **more: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            kind = "Note" if isinstance(message, DataWarning) else "Warning"
            print(f"{kind}: {reword(str(message))}", file=sys.stderr)

    thresholds = gc.get_threshold()
    gc.set_threshold(200_000)  # the imports make a million objects, and hardly any garbage
    if arguments is None:  # run as a program, whose last search for garbage would take a second
        atexit.register(gc.freeze)
    wording = WORDING.set(reword)
    try:
        with warnings.catch_warnings():
            from bayeslabels.cli import commands

            warnings.showwarning = show
            warnings.simplefilter("always", DataWarning)
            warnings.simplefilter("always", FitWarning)
            commands.run(options)
    except InputError as error:
        print(f"Error: {reword(str(error))}", file=sys.stderr)
        return 2
    except (OSError, MemoryError, KeyboardInterrupt) as error:
        interrupted = isinstance(error, KeyboardInterrupt)
        cause = "Interrupted" if interrupted else f"Error: {str(error) or 'out of memory'}"
        state = " ".join(getattr(error, "__notes__", ())) or "Earlier results are unchanged."
        print(f"{cause}. {state}", file=sys.stderr)
        return 130 if interrupted else 1
    finally:
        WORDING.reset(wording)
        gc.set_threshold(*thresholds)
    return 0
