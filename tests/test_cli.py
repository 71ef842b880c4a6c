import errno
import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import bayeslabels as bl
from bayeslabels import datasets
from bayeslabels.cli import main
from bayeslabels.report.checks import Check
from tests.cases import accounts


@pytest.fixture
def labelled(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows, truth = datasets.simulate_uncertain_labels(150, 2, distance=8)
    names = {"a": "=cmd()", "b": "Zoë", "c": "c"}
    rows = rows.assign(label=rows["label"].map(names), key=[f"{k:03}" for k in range(150)])
    rows.to_csv("birds.csv", index=False)
    return rows, truth.map(names)


def run(command):
    return main(command.split())


def test_a_failed_check_is_printed_with_its_remedy(labelled, capsys, monkeypatch):
    failed = Check("Tails", "fail", "They are heavy.", "Take logs.")
    monkeypatch.setattr(bl.Audit, "_checks", lambda self: [failed])
    assert run("audit birds.csv --label label --out out --quick") == 0
    assert "Failed: Tails.\nTails: They are heavy. Take logs.\n" in capsys.readouterr().out


@pytest.mark.parametrize("flag", ["--quick", ""])
def test_audit_then_predict(labelled, capsys, flag, tmp_path):
    rows, truth = labelled
    assert run(f"audit birds.csv --label LABEL --out out {flag}") == 0
    printed = capsys.readouterr().out
    assert "Estimated error rate" in printed
    assert "90% interval" in printed
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == [
        "report.html",
        "result.nc",
        "review.csv",
    ]
    review = pd.read_csv("out/review.csv", dtype={"key": str})
    assert list(review["key"]) == [f"{line - 2:03}" for line in review["line"]]
    assert set(review["line"][review["flagged"]] - 2) == set(np.flatnonzero(rows["label"] != truth))
    assert set(review["given"]) == {"'=cmd()", "Zoë", "c"}

    assert run("predict out/result.nc birds.csv") == 0
    predictions = pd.read_csv("predictions.csv", dtype={"key": str})
    assert list(predictions["predicted"].str.lstrip("'")) == list(truth)
    assert list(predictions["key"]) == list(rows["key"])


def test_classes(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rows, truth = datasets.simulate_latent_classes(300, [[0.1] * 6, [0.9] * 6])
    rows.assign(age=np.linspace(20, 60, 300)).to_csv("items.tsv", sep="\t", index=False)
    assert run("classes items.tsv --quick") == 0
    printed = capsys.readouterr()
    assert "BIC chose 2 classes" in printed.out
    assert "age (a measurement; if it counts rows, give it as --weights)" in printed.err
    profiles = pd.read_csv("profiles.csv", index_col=[0, 1])
    np.testing.assert_allclose(profiles, bl.load("result.nc").profiles())
    assert pd.crosstab(pd.read_csv("classes.csv")["predicted"], truth).max(axis=1).sum() > 290


@pytest.mark.parametrize(
    "arguments",
    [
        "--features c0 c1 c2 --factor 1000",
        "--features c0,c1,c2 --factor C0=1000 c1=1000,1/12 c2=1e3",
    ],
)
def test_units(tmp_path, monkeypatch, arguments):
    monkeypatch.chdir(tmp_path)
    rows, truth = accounts(200, 3, spread=0.1)
    right = rows / 1000.0 ** np.transpose([truth.str.contains(name) for name in rows])
    rows.assign(town="Ås").to_csv("firms.csv", sep=";", decimal=",", index=False)
    assert run(f"units firms.csv --quick {arguments}") == 0
    corrected, changes = (
        pd.read_csv("corrected.csv", sep=";", decimal=","),
        pd.read_csv("changes.csv"),
    )
    pd.testing.assert_frame_equal(corrected, right.assign(town="Ås"))
    assert set(changes["line"] - 2) == set(np.flatnonzero(truth != "none"))
    np.testing.assert_allclose(pd.read_csv("impact.csv")["after"], right.sum())
    pd.testing.assert_frame_equal(
        bl.load("result.nc").corrected()[list(right)].reset_index(drop=True), right
    )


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
def test_bad_input_prints_one_message(labelled, capsys, command, message):
    assert run(command) == 2
    assert message in capsys.readouterr().err


def test_the_process_shows_no_traceback(labelled):
    command = [sys.executable, "-m", "bayeslabels", "audit", "birds.csv", "--label", "x"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 2
    assert done.stderr.startswith("Error: There is no column 'x'")
    assert "Traceback" not in done.stderr


def test_a_terminal_that_cannot_show_a_label(labelled, monkeypatch):
    terminal = io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True)
    monkeypatch.setattr(sys, "stdout", terminal)
    assert run("audit birds.csv --label label --quick") == 0
    assert rb"Zo\xeb" in terminal.buffer.getvalue()


def test_the_input_is_never_overwritten(labelled, tmp_path, capsys):
    before = (tmp_path / "birds.csv").rename("review.csv").read_bytes()
    assert run("audit review.csv --label label --quick") == 2
    assert "is the input" in capsys.readouterr().err
    with pytest.raises(bl.InputError, match="is the input"):
        bl.UncertainLabels(bl.read_table("review.csv"), "label", ["x1"]).fit().save("review.csv")
    assert (tmp_path / "review.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("failure", "status"), [(OSError(errno.ENOSPC, "No space left"), 1), (KeyboardInterrupt(), 130)]
)
def test_a_failed_write_leaves_earlier_results_whole(
    labelled, tmp_path, monkeypatch, failure, status
):
    run("audit birds.csv --label label --quick")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}

    def half_written(self, path):
        path.write_text("half")
        raise failure

    monkeypatch.setattr(bl.Audit, "_write_file", half_written)
    assert run("audit birds.csv --label label --quick --features x1") == status
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
