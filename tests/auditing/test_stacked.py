"""Audits that earlier releases saved. numbers.json is what the last of those made of each file."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayeslabels as bl

pytestmark = pytest.mark.filterwarnings("ignore::bayeslabels.FitWarning")
TESTS = Path(__file__).parents[1]
NUMBERS = json.loads((TESTS / "auditing/stacked/numbers.json").read_text())


@pytest.mark.parametrize("saved_again", [False, True])
@pytest.mark.parametrize("name", NUMBERS)
def test_an_old_audit_keeps_its_own_numbers(name, saved_again, tmp_path):
    result = bl.load(TESTS / name)
    expected = NUMBERS[name]
    if saved_again:
        result = bl.load(result.save(tmp_path / "again.nc"))
    review = result.review().sort_index()
    actual = {
        "p_wrong": review["p_wrong"],
        "error_rate": result.params["error_rate"],
        "rate_bounds": result.rate_bounds(),
        "predictions": result.predict_proba(pd.DataFrame(expected["new_rows"]), "label"),
    }
    if "interval" in expected:
        actual["interval"] = result.interval()
    if "noise_rates" in expected:
        actual["noise_rates"] = result.noise_rates()
    for part, values in actual.items():
        np.testing.assert_allclose(values, expected[part], atol=1e-6, err_msg=part)
    assert result.members["weight"].to_dict() == pytest.approx(expected["weights"])
    assert review.index[review["shortlist"]].tolist() == expected["shortlist"]
    assert result.to_check(20).tolist() == expected["to_check"]


@pytest.mark.parametrize("name", ["results/format_1/audit.nc", "auditing/stacked/by_site.nc"])
@pytest.mark.usefixtures("unrendered_figures")
def test_an_old_audit_reports_and_takes_spot_checks(name, tmp_path):
    result = bl.load(TESTS / name)
    assert "counts only slips" in result.report(tmp_path / "page.html").read_text()
    rows = result.to_check(30)
    checked = result.with_checks(result.review()["given"][rows])
    assert "30 are a random sample" in repr(checked)
    assert (checked.review()["p_wrong"][rows] == 0).all()
