import contextlib
import io
import shutil
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import bayeslabels as bl
from bayeslabels.cli import main


class Audited(NamedTuple):
    """A folder with birds.csv and, in out/, its quick audit. Also what that printed."""

    folder: Path
    printed: str


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run():
    """Run a command in this process, and return its status."""
    return lambda command: main(command.split())


@pytest.fixture(scope="session")
def awkward_labels():
    """Rows whose labels a spreadsheet or a terminal could trip on, and their true classes."""
    rows, truth = bl.datasets.simulate_uncertain_labels(150, 2, distance=8)
    names = {"a": "=cmd()", "b": "Zoë", "c": "c"}
    keys = [f"{row:03}" for row in range(150)]
    return rows.assign(label=rows["label"].map(names), key=keys), truth.map(names)


@pytest.fixture
def birds_csv(awkward_labels, in_own_folder):
    awkward_labels[0].to_csv("birds.csv", index=False)


@pytest.fixture(scope="session")
def quick_audit(awkward_labels, tmp_path_factory):
    """One run of `audit --quick`, which the tests share and must not change."""
    folder = tmp_path_factory.mktemp("audited")
    with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as printed:
        awkward_labels[0].to_csv("birds.csv", index=False)
        assert main(["audit", "birds.csv", "--label", "LABEL", "--out", "out", "--quick"]) == 0
    return Audited(folder, printed.getvalue())


@pytest.fixture
def after_quick_audit(quick_audit, tmp_path):
    """Start in a copy of the shared audit's folder. Return what it printed."""
    shutil.copytree(quick_audit.folder, tmp_path, dirs_exist_ok=True)
    return quick_audit.printed


@pytest.fixture
def without_fitting(after_quick_audit, monkeypatch):
    """Make `audit` reuse the shared result and draw no report, to test what happens after those."""
    result = bl.load("out/result.nc")
    monkeypatch.setattr(bl, "audit", lambda *_, **__: result)
    monkeypatch.setattr(bl.Audit, "report", lambda self, path: path.write_text("A new report"))


@pytest.fixture
def amounts():
    """Two amounts in 60 rows, of which the first is in the wrong unit."""
    values = np.random.default_rng(0).lognormal(5, 0.2, (60, 2)).round(2)
    values[0] = [151_230, 148_120]
    return pd.DataFrame(values, columns=["x1", "x2"])
