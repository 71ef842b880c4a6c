"""Whatever goes wrong, a command prints one message and leaves the user's files whole."""

import errno
import io
import subprocess
import sys
from pathlib import Path

import pytest

import bayeslabels as bl


@pytest.mark.usefixtures("birds_csv")
@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("audit nothing.csv --label label", "no file nothing.csv"),
        ("audit birds.csv --label lable", "Did you mean 'label'"),
        ("audit birds.csv --label label --out birds.csv", "is a file"),
        ("predict birds.csv birds.csv", "not a whole netCDF"),
        ("units birds.csv --factor lots", "not a number"),
    ],
)
def test_bad_input_prints_one_message(run, capsys, command, message):
    assert run(command) == 2
    assert message in capsys.readouterr().err


@pytest.mark.usefixtures("birds_csv")
def test_the_process_shows_no_traceback():
    command = [sys.executable, "-m", "bayeslabels", "audit", "birds.csv", "--label", "x"]
    process = subprocess.run(command, capture_output=True, text=True, check=False)
    assert process.returncode == 2
    assert process.stderr.startswith("Error: There is no column 'x'")
    assert "Traceback" not in process.stderr


@pytest.mark.usefixtures("without_fitting")
def test_a_label_that_the_terminal_cannot_show_is_escaped(run, monkeypatch):
    terminal = io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True)
    monkeypatch.setattr(sys, "stdout", terminal)
    assert run("audit birds.csv --label label --quick") == 0
    assert rb"Zo\xeb" in terminal.buffer.getvalue()


@pytest.mark.usefixtures("birds_csv")
def test_the_input_is_never_overwritten(run, capsys):
    path = Path("birds.csv").rename("review.csv")
    before = path.read_bytes()

    assert run("audit review.csv --label label --quick") == 2
    assert "is the input" in capsys.readouterr().err

    fit = bl.UncertainLabels(bl.read_table(path), "label", ["x1"]).fit()
    with pytest.raises(bl.InputError, match="is the input"):
        fit.save("review.csv")
    assert path.read_bytes() == before


@pytest.mark.usefixtures("without_fitting")
@pytest.mark.parametrize(
    ("failure", "status"), [(OSError(errno.ENOSPC, "No space left"), 1), (KeyboardInterrupt(), 130)]
)
def test_a_failed_write_leaves_earlier_results_whole(run, monkeypatch, failure, status):
    def contents():
        return {path: path.read_bytes() for path in Path("out").iterdir()}

    def save_half(self, path):
        path.write_text("half")
        raise failure

    before = contents()
    monkeypatch.setattr(bl.Audit, "save", save_half)  # which comes after the new report
    assert run("audit birds.csv --label label --out out --quick") == status
    assert contents() == before
