"""Each command writes the right files, and prints what matters of them."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xlwt

import bayeslabels as bl
from tests.cases import accounts
from tests.io.helpers import as_rows, write_xls

SIMPLEST_FIT = "--components 1 --density gaussian --quick"


def check_audit_and_predict(run, printed, rows, truth):
    """Check the audit in out/, and the predictions that its result makes."""
    assert "Estimated error rate" in printed
    assert "90% interval" in printed
    outputs = sorted(path.name for path in Path("out").iterdir())
    assert outputs == ["report.html", "result.nc", "review.csv"]

    review = pd.read_csv("out/review.csv", dtype={"key": str})
    positions = review["line"] - 2
    assert list(review["key"]) == [f"{position:03}" for position in positions]
    assert set(positions[review["flagged"]]) == set(np.flatnonzero(rows["label"] != truth))
    assert set(review["given"]) == {"'=cmd()", "Zoë", "c"}

    assert run("predict out/result.nc birds.csv") == 0
    predictions = pd.read_csv("predictions.csv", dtype={"key": str})
    assert list(predictions["predicted"].str.lstrip("'")) == list(truth)
    assert list(predictions["key"]) == list(rows["key"])


def test_a_quick_audit_flags_the_wrong_labels_and_predicts(run, after_quick_audit, awkward_labels):
    check_audit_and_predict(run, after_quick_audit, *awkward_labels)


@pytest.mark.usefixtures("birds_csv")
def test_a_full_audit_flags_the_wrong_labels_and_predicts(run, capsys, awkward_labels):
    assert run("audit birds.csv --label LABEL --out out") == 0
    check_audit_and_predict(run, capsys.readouterr().out, *awkward_labels)


@pytest.mark.usefixtures("without_fitting")
def test_a_failed_check_is_printed_with_its_remedy(run, capsys, monkeypatch):
    failed = {"status": "fail", "finding": "They are heavy.", "advice": "Take logs."}
    monkeypatch.setattr(bl.Audit, "checks", lambda self: pd.DataFrame(failed, ["Tails"]))
    assert run("audit birds.csv --label label --out out --quick") == 0
    assert "Failed: Tails.\nTails: They are heavy. Take logs.\n" in capsys.readouterr().out


def test_classes_finds_the_classes_and_leaves_a_measurement_out(run, capsys):
    rows, truth = bl.datasets.simulate_latent_classes(300, [[0.1] * 6, [0.9] * 6])
    rows.assign(age=np.linspace(20, 60, 300)).to_csv("items.tsv", sep="\t", index=False)
    assert run("classes items.tsv --quick") == 0

    printed = capsys.readouterr()
    assert "BIC chose 2 classes" in printed.out
    assert "age (a measurement; if it counts rows, give it as --weights)" in printed.err
    profiles = pd.read_csv("profiles.csv", index_col=[0, 1])
    np.testing.assert_allclose(profiles, bl.load("result.nc").profiles())
    agreement = pd.crosstab(pd.read_csv("classes.csv")["predicted"], truth)
    assert agreement.max(axis=1).sum() > 290


@pytest.mark.parametrize(
    "flags",
    [
        "--features c0 c1 c2 --factor 1000 --quick",
        f"--features c0,c1,c2 --factor C0=1000 c1=1000,1/12 c2=1e3 {SIMPLEST_FIT}",
    ],
)
def test_units_corrects_the_file_however_the_factors_are_given(run, flags):
    rows, truth = accounts(200, 3, spread=0.1)
    is_wrong = np.transpose([truth.str.contains(name) for name in rows])
    right = rows / np.where(is_wrong, 1000.0, 1.0)
    rows.assign(town="Ås").to_csv("firms.csv", sep=";", decimal=",", index=False)
    assert run(f"units firms.csv {flags}") == 0

    corrected = pd.read_csv("corrected.csv", sep=";", decimal=",")
    pd.testing.assert_frame_equal(corrected, right.assign(town="Ås"))
    changed_positions = pd.read_csv("changes.csv")["line"] - 2
    assert set(changed_positions) == set(np.flatnonzero(truth != "none"))
    np.testing.assert_allclose(pd.read_csv("impact.csv")["after"], right.sum())
    saved = bl.load("result.nc").corrected()[list(right)]
    pd.testing.assert_frame_equal(saved.reset_index(drop=True), right)


def test_without_a_copy_units_still_lists_the_corrections(run, amounts, capsys):
    write_xls("in.xls", {"Data": as_rows(amounts), "Notes": [[xlwt.Formula("1+1")]]})
    assert run(f"units in.xls {SIMPLEST_FIT}") == 2
    assert re.search("formulas would become values.*changes.csv", capsys.readouterr().err)
    assert pd.read_csv("changes.csv")["new"].tolist() == [151.23, 148.12]
    assert not Path("corrected.xlsx").exists()


def test_apply_takes_a_decision_only_for_the_correction_that_was_reviewed(run, amounts, capsys):
    amounts.to_csv("in.csv", index=False)
    for factor in (1000, 100):
        assert run(f"units in.csv {SIMPLEST_FIT} --factor {factor} --out {factor}") == 0
    first_row = pd.read_csv("1000/review.csv").head(1)
    first_row.assign(decision="change").to_csv("decisions.csv", index=False)

    assert run("apply 100/result.nc in.csv decisions.csv") == 2
    assert "Give the result that was reviewed" in capsys.readouterr().err
    assert run("apply 1000/result.nc in.csv decisions.csv") == 0
    assert pd.read_csv("corrected.csv")["x1"][0] == 151.23
