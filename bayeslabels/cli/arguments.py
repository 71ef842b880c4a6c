"""The commands and their flags. This module imports nothing heavy, so that --help is quick."""

from __future__ import annotations

from argparse import ArgumentParser
from pathlib import Path

from bayeslabels import __version__


def build_parser() -> ArgumentParser:
    """Return the parser of the whole command line. It stores the command's name as `command`."""
    parser = ArgumentParser(
        prog="bayeslabels", description="Find wrong labels, hidden classes and wrong units."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    add_audit(command("audit", "find the labels that are probably wrong"))
    add_consensus(command("consensus", "find the true classes from several annotators' votes"))
    add_classes(command("classes", "find latent classes in categorical items"))
    add_units(command("units", "find and correct values in the wrong unit"))
    add_apply(command("apply", "write a corrected copy of a file, from a reviewer's decisions"))
    add_predict(command("predict", "classify new rows with a saved result"))
    return parser


def add_audit(parser: ArgumentParser) -> None:
    """Add the arguments of `audit`."""
    parser.add_argument("--label", required=True, metavar="COL", help="column of labels")
    parser.add_argument("--trusted", metavar="COL", help="yes/no column marking verified labels")
    parser.add_argument("--groups", metavar="COL", help="marks rows that must stay in one fold")
    parser.add_argument(
        "--probabilities",
        nargs="+",
        metavar="FILE|COL",
        help="your own out-of-sample predictions: the input's column for each class, or a file. "
        "A file's rows are matched by --id if it has that column, or else by order",
    )
    parser.add_argument(
        "--decisions", nargs="+", type=Path, metavar="FILE", help="from an earlier audit's review"
    )
    parser.add_argument(
        "--text", nargs="*", metavar="COL", help="columns of free text, or none; default: detected"
    )
    parser.add_argument(
        "--text-model", metavar="NAME", help="a pretrained encoder: its hub name, or its folder"
    )
    add_list(
        parser,
        "--noise-by",
        metavar="COL",
        help="who or what gave the labels; writes noise_rates.csv",
    )
    parser.add_argument(
        "--ordered",
        nargs="*",
        metavar="LABEL",
        help="the labels are grades: numbers, or these from lowest to highest",
    )
    add_model_options(parser)


def add_consensus(parser: ArgumentParser) -> None:
    """Add the arguments of `consensus`."""
    parser.add_argument(
        "--label",
        required=True,
        nargs="+",
        metavar="COL",
        help="column of votes, or one column for each annotator",
    )
    parser.add_argument("--item", metavar="COL", help="what was labelled")
    parser.add_argument("--annotator", metavar="COL", help="who labelled it")
    parser.add_argument("--gold", metavar="COL", help="the true labels of some items")
    parser.add_argument(
        "--relabel",
        type=int,
        default=100,
        metavar="N",
        help="how many items to list for another vote; default: 100",
    )
    add_model_options(parser, features_help="the items' features; default: none")


def add_classes(parser: ArgumentParser) -> None:
    """Add the arguments of `classes`."""
    parser.add_argument("--classes", type=size, metavar="N", help="default: chosen by BIC")
    parser.add_argument("--label", metavar="COL", help="column of known classes, with gaps or not")
    parser.add_argument(
        "--order",
        choices=["first", "full"],
        default="first",
        help="default: first, which is independent items",
    )
    add_list(
        parser,
        "--covariates",
        metavar="COL",
        help="what the classes depend on; writes odds_ratios.csv",
    )
    add_model_options(parser)


def add_units(parser: ArgumentParser) -> None:
    """Add the arguments of `units`."""
    add_list(
        parser,
        "--factor",
        metavar="[COL=]F",
        help="how far off a wrong value is, such as 1/12 or sales=1000; default: 1000",
    )
    add_list(parser, "--typical", metavar="COL=V", help="a value in the right unit")
    parser.add_argument(
        "--density",
        choices=["auto", "gaussian", "skew_t"],
        default="auto",
        help="default: chosen by BIC",
    )
    parser.add_argument(
        "--components",
        type=size,
        default="auto",
        metavar="N",
        help="of the density; default: chosen by BIC",
    )
    parser.add_argument(
        "--survey-weights", metavar="COL", help="weights for the totals and the calls"
    )
    parser.add_argument(
        "--rule",
        action="append",
        help='a balance rule such as "a + b == total", or none; repeat it for more. The default is '
        "auto: the sums that most rows obey",
    )
    parser.add_argument(
        "--remaining",
        type=float,
        default=0.01,
        metavar="FRACTION",
        help="the fraction of a total that may stay wrong after the calls; default: 0.01",
    )
    add_model_options(parser)


def add_apply(parser: ArgumentParser) -> None:
    """Add the arguments of `apply`."""
    parser.add_argument("result", type=Path, help="result.nc of the command that was reviewed")
    add_table_options(parser)
    parser.add_argument(
        "decisions", nargs="+", type=Path, help="the report's download, or an edited review.csv"
    )


def add_predict(parser: ArgumentParser) -> None:
    """Add the arguments of `predict`."""
    parser.add_argument("result", type=Path, help="result.nc from another command, or from save()")
    parser.add_argument("--label", metavar="COL", help="weigh the new rows' own labels too")
    add_table_options(parser)


def add_model_options(
    parser: ArgumentParser, features_help: str = "default: all usable columns"
) -> None:
    """Add what every command that fits a model takes."""
    add_table_options(parser)
    parser.add_argument("--features", nargs="+", action="extend", metavar="COL", help=features_help)
    parser.add_argument("--weights", metavar="COL", help="column of frequencies")
    parser.add_argument(
        "--quick",
        action="store_true",
        help="faster, with no sampling; only an audit keeps its intervals",
    )
    parser.add_argument("--seed", type=int, default=0, help="fixes the random steps; default: 0")


def add_table_options(parser: ArgumentParser) -> None:
    """Add what every command needs to read its file and place its outputs."""
    parser.add_argument(
        "file",
        type=Path,
        help="CSV, Excel, Parquet, Stata, SPSS or SAS; or a folder of Parquet files, for Dask",
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path(),
        metavar="DIR",
        help="folder for the outputs; default: here",
    )
    parser.add_argument(
        "--id", metavar="COL", help="identifier to copy into the outputs; default: detected"
    )
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="Dask cluster for a folder; default: a local one"
    )

    reading = parser.add_argument_group("reading the file (detected unless given)")
    reading.add_argument("--sheet", help="a workbook's sheet, by name or number")
    reading.add_argument("--encoding", help="such as cp1251")
    reading.add_argument("--delimiter", help="one character, or tab")
    reading.add_argument("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    reading.add_argument("--header", type=int, metavar="LINE", help="line of the column names")
    for flag, meaning in (
        ("--missing", "also means missing"),
        ("--keep", "never means missing, though it looks so"),
    ):
        reading.add_argument(flag, action="append", default=[], metavar="[COL=]TEXT", help=meaning)


def add_list(parser: ArgumentParser, flag: str, *, metavar: str, help: str) -> None:
    """Add a flag that takes several words and may be repeated. Without it, the list is empty."""
    parser.add_argument(flag, nargs="+", action="extend", default=[], metavar=metavar, help=help)


def size(text: str) -> int | str:
    """Read a whole number, or "auto". argparse shows this function's name if it is neither."""
    return text if text == "auto" else int(text)
