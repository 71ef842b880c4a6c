"""Every remedy that a command prints is one that the command has."""

import ast
import inspect
import re
from pathlib import Path

import pytest

import bayeslabels as bl
from bayeslabels.cli import build_parser
from bayeslabels.cli.remedies import for_command

COMMANDS = {
    "audit": "audit rows.csv --label y",
    "consensus": "consensus rows.csv --label y --quick",
    "classes": "classes rows.csv --quick",
    "units": "units rows.csv",
    "apply": "apply result.nc rows.csv decisions.csv",
    "predict": "predict result.nc rows.csv",
}
SENTENCE_END = re.compile(r"(?<=\w\.|\)\.|'\.) (?=[A-Z])")
IMPERATIVE = re.compile(
    r"(Add|Allow|Call|Choose|Compare|Drop|Fit|Give|Leave|Name|Or|Pass|Pool|Raise|Sample|Say|See|Set"
    r"|Take|Transform|Try|Use|Verify) "
)


def options_of(command):
    return build_parser().parse_args(COMMANDS[command].split())


def strings_in(path):
    """Yield a module's strings, but for its docstrings. An f-string has 'x' for each value."""
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    pieces = {piece for node in nodes if isinstance(node, ast.JoinedStr) for piece in node.values}
    for node in set(nodes) - docstrings - pieces:
        if isinstance(node, ast.JoinedStr):
            yield "".join(
                piece.value if isinstance(piece, ast.Constant) else "'x'" for piece in node.values
            )
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield node.value


@pytest.fixture(scope="module")
def remedies():
    """Each sentence of the library's strings that tells the user what to do."""
    sentences = []
    for path in Path(bl.__file__).parent.rglob("*.py"):
        if path.name != "remedies.py":
            for text in strings_in(path):
                sentences += filter(IMPERATIVE.match, SENTENCE_END.split(text))
    return sentences


@pytest.fixture(scope="module")
def python_syntax():
    """A pattern for what only Python could follow: any public argument, a call, or a module."""
    public = [getattr(bl, name) for name in bl.__all__]
    functions = list(filter(inspect.isfunction, public))
    for exported in public:
        functions += [method for _, method in inspect.getmembers(exported, inspect.isfunction)]
    arguments = {name for function in functions for name in inspect.signature(function).parameters}
    return re.compile(
        rf"\b({'|'.join(arguments)})=|\w\(\)|\b(bl|pd|pm)\.|draws and tune|target_accept"
    )


@pytest.mark.parametrize("command", COMMANDS)
def test_no_remedy_is_left_in_python(command, remedies, python_syntax):
    assert len(list(filter(python_syntax.search, remedies))) > 60  # so the search finds them

    options = options_of(command)
    flags = {f"--{name}".replace("_", "-") for name in vars(options)}
    for sentence in remedies:
        reworded = for_command(options, sentence)
        assert not python_syntax.search(reworded), sentence
        assert set(re.findall(r"--[\w-]+", reworded)) <= flags, sentence


@pytest.mark.parametrize(
    ("command", "message", "expected"),
    [
        (
            "classes",
            "It did not converge. Use regularize=True, or a simpler model.",
            "It did not converge. Drop --quick, or try fewer --classes or --features.",
        ),
        (
            "units",
            "factor=1.0 is not usable. Give one, such as factor=1000.",
            "--factor 1.0 is not usable. Give one, such as --factor 1000.",
        ),
        (
            "audit",
            "No column is usable. Add some, or probabilities=.",
            "No column is usable. Add some, or --probabilities.",
        ),
        (
            "units",
            "Say which with --decimal . or --decimal , (decimal=).",
            "Say which with --decimal . or --decimal ,.",
        ),
    ],
)
def test_the_remedy_is_reworded_and_the_cause_stays(command, message, expected):
    assert for_command(options_of(command), message) == expected


@pytest.mark.parametrize(
    "message",
    [
        "Column 'noise=f()' holds 'a. Use b()'. Check it.",
        "Left out: total() (constant).",
        "By site, the rate runs from 1% (data=old) to 2% (label=x).",
    ],
)
def test_the_users_own_words_stay_though_they_look_like_python(message):
    assert for_command(options_of("audit"), message) == message


def test_a_command_and_its_report_say_how_to_make_spot_checks(run, capsys):
    rows, _ = bl.datasets.simulate_uncertain_labels(200, 2, 2, distance=2)
    rows.to_csv("rows.csv", index=False)
    assert run("audit rows.csv --label label --quick") == 0
    for text in (capsys.readouterr().out, Path("report.html").read_text()):
        assert "give it as --decisions" in text
        assert "to_check" not in text
