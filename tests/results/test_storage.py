"""A saved result comes back whole, and the files of earlier releases still open."""

import datetime
import decimal
import subprocess
import sys
from pathlib import Path

import arviz as az
import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayeslabels as bl
from bayeslabels.results.codec import frame_from_bytes, frame_to_bytes
from tests.cases import CASES, CORE, build
from tests.fitted import posterior_of
from tests.pages import page_of

pytestmark = pytest.mark.filterwarnings("ignore::bayeslabels.FitWarning")
FIXTURES = Path(__file__).parent / "format_1"


def assert_same(loaded, result, rows):
    assert type(loaded) is type(result)
    assert repr(loaded) == repr(result)
    assert loaded.params.identical(result.params)
    pd.testing.assert_frame_equal(loaded.review(), result.review())
    pd.testing.assert_frame_equal(loaded.predict_proba(rows), result.predict_proba(rows))


@pytest.mark.parametrize("name", CASES)
def test_a_fit_comes_back_whole(name, tmp_path):
    model, rows, _ = build(name)
    fit = model.fit(regularize=True, starts=1)
    loaded = bl.load(fit.save(tmp_path / "fit.nc"))
    assert_same(loaded, fit, rows)
    np.testing.assert_equal((loaded.bic, loaded.history), (fit.bic, fit.history))


@pytest.mark.parametrize("name", CORE)
@pytest.mark.usefixtures("unrendered_figures")
def test_a_posterior_comes_back_with_the_same_report(name, tmp_path):
    rows, _ = CASES[name].simulate()
    posterior = posterior_of(name)
    loaded = bl.load(posterior.save(tmp_path / "posterior.nc"))
    assert_same(loaded, posterior, rows)
    assert page_of(posterior, tmp_path) == page_of(loaded, tmp_path)


@pytest.mark.parametrize("quick", [True, False])
@pytest.mark.usefixtures("unrendered_figures")
def test_an_audit_comes_back_whole(quick, tmp_path):
    rows = build("student, mixed with gaps")[1].assign(id=[f"n{k}" for k in range(200)])
    with pytest.warns(bl.DataWarning):
        audit = bl.audit(rows, "label", quick=quick)
    loaded = bl.load(audit.save(tmp_path / "audit.nc"))
    assert_same(loaded, audit, rows)
    assert page_of(audit, tmp_path) == page_of(loaded, tmp_path)


def test_arviz_opens_the_file_and_a_new_process_gets_the_same_loo(noisy_posterior, tmp_path):
    path = noisy_posterior.save(tmp_path / "result.nc")
    assert az.from_netcdf(path).posterior["epsilon"].shape == (4, 1000)
    code = f"import sys, bayeslabels as bl; found = bl.load({str(path)!r}).loo();"
    code += "print(found.elpd, 'nutpie' in sys.modules)"
    printed = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert printed.stdout.split() == [str(noisy_posterior.loo().elpd), "False"]


def test_unusual_names_and_options_survive(noisy, tmp_path):
    rows = noisy[0].rename(columns={"x1": 7, "x2": "a/b \N{GRINNING FACE}"})
    rows["label"] = rows["label"].map({"a": 1, "b": "1.5", "c": "NA"})
    rows["band"] = pd.cut(rows.pop("x3"), 3)
    rows.index = pd.MultiIndex.from_product([range(20), pd.date_range("2020", periods=30)])
    options = {"epsilon": {1: 0.1}, "priors": {"mean_scale": pd.Series({7: 3.0})}}
    posterior = bl.UncertainLabels(rows, "label", **options).sample(100, method="laplace")
    loaded = bl.load(posterior.save(tmp_path / "odd.nc"))
    assert_same(loaded, posterior, rows)
    assert loaded.diagnostics.pareto_k == posterior.diagnostics.pareto_k


def test_frames_keep_every_dtype():
    frame = pd.DataFrame(
        {
            "mixed": [1, "a", None],
            0: pd.array([1, None, 3], "Int16"),
            ("a", 1): pd.Categorical([3, 1, 3], [3, 2, 1], ordered=True),
            "when": pd.date_range("2020", periods=3, tz="Europe/Rome"),
            "objects": [decimal.Decimal("1.10"), datetime.date(2020, 1, 2), (1, 2.5)],
            "small": np.float32([1, np.nan, np.inf]),
        },
        pd.Index(["x", "x", 5], name="firm"),
    )
    pd.testing.assert_frame_equal(frame_from_bytes(frame_to_bytes(frame)), frame)


def test_truncated_foreign_and_newer_files_are_refused(noisy_fit, tmp_path):
    whole = noisy_fit.save(tmp_path / "fit.nc").read_bytes()
    for name, contents in {
        "cut.nc": whole[: len(whole) // 2],
        "empty.nc": b"",
        "text.nc": b"a,b",
    }.items():
        (tmp_path / name).write_bytes(contents)
        with pytest.raises(bl.InputError, match="truncated, damaged or of another kind"):
            bl.load(tmp_path / name)
    xr.Dataset({"a": ("x", [1])}).to_netcdf(tmp_path / "foreign.nc", engine="h5netcdf")
    with pytest.raises(bl.InputError, match="not saved by bayeslabels"):
        bl.load(tmp_path / "foreign.nc")
    with h5netcdf.File(tmp_path / "fit.nc", "a") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(bl.InputError, match="newer format version 99.*Upgrade"):
        bl.load(tmp_path / "fit.nc")


@pytest.mark.parametrize("name", ["uncertain", "partial", "latent", "optimal", "units", "audit"])
def test_files_of_format_one_still_open(name):
    """These files were saved by the first release. Never write them again."""
    review = bl.load(FIXTURES / f"{name}.nc").review()
    expected = pd.read_csv(FIXTURES / "reviews.csv")
    expected = expected[expected["file"] == name].set_index("row")
    np.testing.assert_allclose(review["p_wrong"].sort_index(), expected["p_wrong"], atol=1e-8)
    assert list(review["suggested"].sort_index().astype(str)) == list(expected["suggested"])


@pytest.mark.parametrize(
    "path", sorted(FIXTURES.parent.glob("format_[2-9]/*.nc")), ids=lambda p: p.stem
)
def test_files_of_later_formats_still_open(path):
    """One file for each thing that a format added. Never write them again."""
    loaded = bl.load(path)
    expected = pd.read_csv(path.with_name("reviews.csv"))
    review = loaded.review().sort_index()
    expected = expected[expected["file"] == path.stem]
    np.testing.assert_allclose(review["p_wrong"], expected["p_wrong"], atol=1e-8)
    assert list(review["suggested"].astype(str)) == list(expected["suggested"])
    assert loaded.params["error_rate"] == pytest.approx(expected["error_rate"].iloc[0])
    assert len(loaded.checks()) > 0


@pytest.mark.parametrize(
    "path", sorted(FIXTURES.parent.glob("format_3/*/*.nc")), ids=lambda p: p.stem
)
def test_files_with_votes_and_covariates_still_open(path):
    """Never write these again either."""
    loaded = bl.load(path)
    expected = pd.read_csv(path.with_suffix(".csv"))
    np.testing.assert_allclose(loaded.probabilities, expected, atol=1e-8)
    assert len(loaded.review()) >= len(expected)


def test_a_new_file_suits_arviz_and_still_selects_by_label(noisy_posterior, tmp_path):
    tree = az.from_netcdf(noisy_posterior.save(tmp_path / "result.nc"))
    assert "epsilon" in az.summary(tree).index
    assert tree.posterior["true_given_label"].sel(label="a").shape == (4, 1000, 3)


def test_a_dask_result_of_format_one_still_opens():
    loaded = bl.load(FIXTURES / "dask.nc")
    assert "500 rows" in repr(loaded)
    assert "Cells to correct: 352, in 216 rows." in repr(loaded)
    rows, truth = bl.datasets.simulate_unit_errors(500)
    assert (loaded.predict(rows) == truth).mean() > 0.97


def test_format_three_keeps_the_missing_codes_and_the_survey_weights():
    units, survey = (bl.load(FIXTURES.parent / f"format_3/{n}.nc") for n in ("skew_t", "survey"))
    coded, empty = (units.predict_proba({"x1": value, "x2": 1.0}) for value in (99999, None))
    pd.testing.assert_frame_equal(coded, empty)
    weights = survey.record.table.weights
    size = weights.sum() ** 2 / (weights @ weights)
    expected = -2 * survey.log_likelihood * size / weights.sum() + survey.n_parameters * np.log(
        size
    )
    assert survey.bic == pytest.approx(expected)
