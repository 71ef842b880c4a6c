"""Leave-one-out scores against refits and ArviZ, and the comparison of models by them."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayeslabels as bl
from bayeslabels import datasets
from tests.fitted import posterior_of

pytestmark = pytest.mark.filterwarnings("ignore::bayeslabels.FitWarning")


def sample(model, draws=1000):
    return model.sample(draws, 2, progress=False)


def draws_of(posterior, name):
    return np.concatenate(posterior.idata.posterior[name].to_numpy())


def by_label(posterior, x):
    """p(x | label) under each draw of a one-feature model, as (draw, label, row)."""
    spread = np.sqrt(draws_of(posterior, "covariance"))
    density = stats.norm(draws_of(posterior, "means"), spread).pdf(np.atleast_1d(x))
    return draws_of(posterior, "true_given_label") @ density


@pytest.fixture(scope="module")
def small():
    rows = datasets.simulate_uncertain_labels(30, 1, 2, epsilon=0.15)[0]
    return rows, bl.UncertainLabels(rows, "label").sample(progress=False)


@pytest.mark.slow
def test_both_targets_match_brute_force_refits(small):
    rows, posterior = small
    expected = []
    for row, (x, label) in rows.iterrows():
        rest = rows.drop(row)
        model = bl.UncertainLabels(rest, "label", priors=posterior.model.priors)
        again = model.sample(4000, 2, progress=False)  # an outlier's density needs many draws
        density = by_label(again, x).mean(axis=0)[:, 0]
        code = "ab".index(label)
        joint = density * (rest["label"].value_counts().sort_index().to_numpy() + 1)
        expected.append(np.log([density[code], joint[code] / joint.sum()]))
    for target, exact in zip(("features", "label"), np.transpose(expected), strict=True):
        loo = posterior.loo(target)
        np.testing.assert_allclose(loo.elpd_i, exact, atol=0.12)
        assert loo.elpd == pytest.approx(exact.sum(), abs=0.3)


def test_features_target_is_arvizs_loo_of_the_pointwise_likelihood(small):
    rows, posterior = small
    likelihoods = by_label(posterior, rows["x1"])[
        :, (rows["label"] == "b").astype(int), np.arange(30)
    ]
    tree = posterior.idata.copy()
    tree["log_likelihood"] = xr.Dataset(
        {"x": (("chain", "draw", "row"), np.log(likelihoods).reshape(4, -1, 30))}
    )
    expected = az.loo(tree, pointwise=True, reff=1)
    loo = posterior.loo()
    assert (loo.elpd, loo.se, loo.p) == pytest.approx((expected.elpd, expected.se, expected.p))


def test_counts_are_left_out_one_individual_at_a_time():
    counts = datasets.solomon().assign(count=lambda d: d["count"] // 10)
    expanded = counts.loc[counts.index.repeat(counts["count"])].drop(columns="count")
    short = bl.LatentClasses(counts, "iq", weights="count")
    long = bl.LatentClasses(expanded, "iq")
    assert short.fit().bic == pytest.approx(long.fit().bic)
    for target in ("features", "label"):
        a = sample(short).loo(target)
        b = sample(long).loo(target)
        assert a.n_data_points == b.n_data_points == len(expanded)
        assert (a.elpd, a.se, a.p) == pytest.approx((b.elpd, b.se, b.p), abs=0.4)


def test_high_pareto_k_names_the_row_and_refits_mend_it():
    rows = datasets.simulate_uncertain_labels(30, 1, 2)[0].rename(index="r{}".format)
    rows.loc["r7", "x1"] = 25
    posterior = sample(bl.UncertainLabels(rows, "label"))
    with pytest.warns(bl.FitWarning, match="rows 'r7'.*refit=True"):
        rough = posterior.loo()
    exact = posterior.loo(refit=True)
    assert rough.warning
    assert not exact.warning
    assert exact.elpd_i.loc["r7"] < rough.elpd_i.loc["r7"] - 1  # smoothing flatters an outlier
    assert exact.elpd_i.loc["r8"] == rough.elpd_i.loc["r8"]


@pytest.mark.parametrize(("epsilon", "best"), [(0.2, "common"), ([0.02, 0.1, 0.4], "per_class")])
def test_loo_picks_the_true_noise_model(epsilon, best):
    rows = datasets.simulate_uncertain_labels(800, 2, epsilon=epsilon, distance=4)[0]
    models = {
        n: bl.UncertainLabels(rows, "label", noise=n) for n in ("none", "common", "per_class")
    }
    table = bl.compare({name: sample(model, 250) for name, model in models.items()})
    assert table.index[-1] == "none"
    assert -table["elpd_diff"][best] <= 2 * table["dse"][best]
    assert (-table["elpd_diff"]["common"] > 2 * table["dse"]["common"]) == (best != "common")
    assert set(table["target"]) == {"features"}
    assert bl.compare({name: model.fit() for name, model in models.items()}).index[0] == best


def test_loo_tells_one_class_or_component_from_several():
    items = datasets.simulate_latent_classes(500)[0]
    amounts = datasets.simulate_unit_errors(500, "T1")[0]
    for table in (
        bl.compare({k: sample(bl.LatentClasses(items, classes=k), 250) for k in (1, 2)}),
        bl.compare({k: sample(bl.UnitErrors(amounts, components=k), 250) for k in (1, 2)}),
    ):
        assert -table["elpd_diff"][1] > 3 * table["dse"][1] > 0


def test_unlike_models_are_compared_on_the_label():
    rows = datasets.simulate_two_groups(200, skew=0)[0]
    results = {
        "gaussian": sample(bl.PartialLabels(rows, "label")),
        "probit": sample(bl.OptimalClassifier(rows, "label", likelihood="probit")),
        "signs": sample(bl.LatentClasses(pd.DataFrame({"up": rows["x2"] > 0}), rows["label"])),
    }
    table = bl.compare(results)
    assert table.attrs["target"] == "label"
    assert table["elpd"]["gaussian"] == pytest.approx(table["elpd"]["probit"], abs=2)
    assert table["elpd"]["signs"] == pytest.approx(200 * np.log(0.5), abs=4)
    with pytest.raises(bl.InputError, match="Use target='label'"):
        bl.compare(results, "features")
    with pytest.raises(bl.InputError, match="BIC cannot compare"):
        bl.compare({name: posterior.model.fit() for name, posterior in results.items()})


def test_what_cannot_be_compared_is_refused(noisy, noisy_fit, noisy_posterior):
    rows = noisy[0]
    for other in (rows[1:], rows.assign(x1=-rows["x1"]), rows.assign(label=noisy[1])):
        with pytest.raises(bl.InputError, match="different data"):
            bl.compare({"a": noisy_fit, "b": bl.UncertainLabels(other, "label").fit()})
    with pytest.raises(bl.InputError, match="all fits or all posteriors"):
        bl.compare({"a": noisy_fit, "b": noisy_posterior})
    with pytest.raises(bl.InputError, match="likelihood='probit'"):
        posterior_of("profile").loo()
