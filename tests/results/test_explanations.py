"""Reasons name what was planted."""

import numpy as np
import pandas as pd
import pytest

import bayeslabels as bl
from tests.cases import CORE, accounts
from tests.fitted import mode_of

pytestmark = pytest.mark.filterwarnings("ignore::bayeslabels.FitWarning")
FITS = {
    "model": lambda rows: bl.UncertainLabels(rows, "label").fit(),
    "audit": lambda rows: bl.audit(rows, "label", quick=True),
}


@pytest.mark.parametrize("kind", FITS)
def test_the_reason_names_the_feature_that_marks_the_true_class(kind):
    """Three classes stand out in a column each, and two rows of each are labelled plain."""
    rng = np.random.default_rng(0)
    truth = np.repeat(["plain", "tall", "heavy", "red"], 80)
    rows = pd.DataFrame(
        rng.normal(size=(320, 4)) * [1, 1000, 1, 1], columns=["height", "mass", "u", "v"]
    )
    rows["height"] += 7 * (truth == "tall")
    rows["mass"] += 7000 * (truth == "heavy")
    rows["colour"] = np.where(truth == "red", "crimson", rng.choice(["grey", "white"], 320))
    planted = {80: "height", 81: "height", 160: "mass", 161: "mass", 240: "colour", 241: "colour"}
    result = FITS[kind](rows.assign(label=np.where(rows.index.isin(planted), "plain", truth)))
    review = result.review(features=True)
    pd.testing.assert_frame_equal(review[list(rows)].sort_index(), rows, check_dtype=False)
    for row, name in planted.items():
        why = result.explain(row)
        assert why.reason == review["reason"][row]
        assert why.reason.startswith(f"Its {name} is")
        assert (why.features.index[0], why.features["value"].iloc[0]) == (name, rows[name][row])
        assert list(why.features)[1:3] == [f"typical of {truth[row]}", "typical of plain"]
        assert set(truth[why.similar.index]) == {truth[row]}
        assert row not in why.similar.index
    median = rows["height"][truth == "tall"].median()
    assert result.explain(80).features["typical of tall"]["height"].startswith(f"{median:.4g} (")


def test_a_unit_error_is_set_against_the_range_that_the_other_columns_give():
    right = accounts(400, 3, rate=0)[0]
    rows = right.copy()
    rows.loc[7, "c1"] *= 1000
    rows.loc[8, "c2"] *= -1000
    fit = bl.UnitErrors(rows).fit()
    for row, name in ((7, "c1"), (8, "c2")):
        cell = fit.explain(row).features.iloc[0]
        assert (cell.name, cell["value"]) == (name, rows[name][row])
        assert cell["corrected"] == pytest.approx(rows[name][row] / 1000)
        assert cell["low"] < cell["high"]
        assert np.sign(cell["low"]) == np.sign(cell["value"])
        assert fit.review()["reason"][row].startswith(f"Its {name} is")
    cells = pd.concat(fit.explain(row).features for row in range(9, 209))
    assert cells["value"].between(cells["low"], cells["high"]).mean() == pytest.approx(
        0.9, abs=0.04
    )


@pytest.mark.parametrize("name", CORE)
def test_every_model_explains_a_row_even_from_a_saved_file(name, tmp_path):
    fit = mode_of(name)
    row = fit.review().index[0]
    why = fit.explain(row)
    assert why.reason in repr(why)
    assert repr(bl.load(fit.save(tmp_path / "fit.nc")).explain(row)) == repr(why)
    with pytest.raises(bl.InputError, match="not in the table's index"):
        fit.explain("nobody")
