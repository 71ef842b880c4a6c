"""Every remedy that a command prints is one that the command has."""

import ast
import inspect
import re
from pathlib import Path

import pytest

import bayeslabels as bl
from bayeslabels.cli import build_parser, main
from bayeslabels.cli.remedies import for_command

COMMANDS = {
    "audit": "audit rows.csv --label y",
    "consensus": "consensus rows.csv --label y --quick",
    "classes": "classes rows.csv --quick",
    "units": "units rows.csv",
    "apply": "apply result.nc rows.csv decisions.csv",
    "predict": "predict result.nc rows.csv",
}
IMPERATIVE = re.compile(
    r"(Add|Allow|Call|Choose|Compare|Drop|Fit|Give|Leave|Name|Or|Pass|Pool|Raise|Sample|Say|See|Set"
    r"|Take|Transform|Try|Use|Verify) "
)


def options_of(command):
    return build_parser().parse_args(COMMANDS[command].split())


def remedies():
    """Yield each sentence of the source's strings that tells the user what to do."""
    for path in Path(bl.__file__).parent.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        parts = {part for node in nodes if isinstance(node, ast.JoinedStr) for part in node.values}
        for node in set(nodes) - docstrings - parts if path.name != "remedies.py" else ():
            if isinstance(node, ast.JoinedStr):
                text = "".join(
                    x.value if isinstance(x, ast.Constant) else "'x'" for x in node.values
                )
            elif isinstance(node, ast.Constant) and isinstance(node.value, str):
                text = node.value
            else:
                continue
            yield from filter(IMPERATIVE.match, re.split(r"(?<=\w\.|\)\.|'\.) (?=[A-Z])", text))


@pytest.mark.parametrize("command", COMMANDS)
def test_no_remedy_is_left_in_python(command):
    public = [getattr(bl, name) for name in bl.__all__]
    calls = [x for own in public for _, x in inspect.getmembers(own, inspect.isfunction)]
    calls += filter(inspect.isfunction, public)
    arguments = {name for call in calls for name in inspect.signature(call).parameters}
    python = re.compile(
        rf"\b({'|'.join(arguments)})=|\w\(\)|\b(bl|pd|pm)\.|draws and tune|target_accept"
    )
    options = options_of(command)
    flags = {f"--{name}".replace("_", "-") for name in vars(options)}
    sentences = list(remedies())
    assert sum(bool(python.search(sentence)) for sentence in sentences) > 60
    for sentence in sentences:
        reworded = for_command(options, sentence)
        assert not python.search(reworded), sentence
        assert set(re.findall(r"--[\w-]+", reworded)) <= flags, sentence


@pytest.mark.parametrize(
    ("command", "message", "expected"),
    [
        ("classes", "It did not converge. Use regularize=True, or a simpler model.",
         "It did not converge. Drop --quick, or try fewer --classes or --features."),
        ("units", "factor=1.0 is not usable. Give one, such as factor=1000.",
         "--factor 1.0 is not usable. Give one, such as --factor 1000."),
        ("audit", "No column is usable. Add some, or probabilities=.",
         "No column is usable. Add some, or --probabilities."),
        ("units", "Say which with --decimal . or --decimal , (decimal=).",
         "Say which with --decimal . or --decimal ,."),
        ("audit", "Column 'noise=f()' holds 'a. Use b()'. Check it.",
         "Column 'noise=f()' holds 'a. Use b()'. Check it."),
        ("audit", "Left out: total() (constant).", "Left out: total() (constant)."),
        ("audit", "By site, the rate runs from 1% (data=old) to 2% (label=x).",
         "By site, the rate runs from 1% (data=old) to 2% (label=x)."),
    ],
)  # fmt: skip
def test_the_cause_and_the_users_own_words_stay(command, message, expected):
    assert for_command(options_of(command), message) == expected


def test_a_command_and_its_report_say_how_to_make_spot_checks(tmp_path, capsys):
    rows = bl.datasets.simulate_uncertain_labels(200, 2, 2, distance=2)[0]
    rows.to_csv(path := tmp_path / "rows.csv", index=False)
    assert main(["audit", str(path), "--label", "label", "--quick", "--out", str(tmp_path)]) == 0
    for text in (capsys.readouterr().out, (tmp_path / "report.html").read_text()):
        assert "give it as --decisions" in text
        assert "to_check" not in text
