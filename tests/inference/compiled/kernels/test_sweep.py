"""The fused kernel against SciPy in value."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayeslabels as bl
from bayeslabels.arrays import select
from bayeslabels.inference import run
from tests.cases import awkward_table

OPTIONS = [
    {},
    {"noise": "per_class", "covariance": "per_class"},
    {"noise": "matrix", "density": "student"},
    {"density": "student", "covariance": "per_class", "epsilon": {"a": 0.1}},
    {"covariance": "diagonal", "noise": "none"},
    {"covariance": "diagonal", "density": "student"},
]


def scipy_density(rows, params, student):
    """Give each row's density under one class's parameters, from the cells that it has."""
    values = rows[["x1", "x2", "x3"]].to_numpy(float)
    means = params["means"].to_numpy()
    covariance = params["covariance"].to_numpy()
    if covariance.ndim == 1:
        covariance = np.diag(covariance)

    density = np.empty(len(rows))
    is_seen = ~np.isnan(values)
    for seen in np.unique(is_seen, axis=0):
        alike = (is_seen == seen).all(axis=1)
        scale = covariance[seen][:, seen]
        if student:
            marginal = stats.multivariate_t(means[seen], scale, df=4)
        else:
            marginal = stats.multivariate_normal(means[seen], scale)
        density[alike] = marginal.pdf(values[alike][:, seen])

    p_colour = params["item_probabilities"].sel(item="colour").to_pandas()
    return density * rows["colour"].map(p_colour).fillna(1)


def scipy_log_likelihood(rows, params, options):
    matrix = params["true_given_label"].to_pandas()
    totals = rows.groupby("label")["count"].sum()
    student = options.get("density") == "student"

    likelihoods = 0.0
    for name in "abc":
        if_unlabelled = totals @ matrix[name] / totals.sum()
        if_checked = (rows["label"] == name).astype(float)
        prior = rows["label"].map(matrix[name]).fillna(if_unlabelled)
        prior = prior.mask(rows["checked"], if_checked)
        likelihoods += prior * scipy_density(rows, params.sel({"class": name}), student)
    return rows["count"] @ np.log(likelihoods)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_the_kernel_agrees_with_scipy(options):
    rows = awkward_table()[0]
    model = bl.UncertainLabels(rows, "label", weights="count", trusted="checked", **options)
    objective = run.make_objective(model.definition, "posterior")
    point = objective.pack(run.starting_points(model.definition, 2, np.random.default_rng(3)))[1:]
    params = model.fit(regularize=True).record.dataset(select(objective.unpack(point), 0))
    expected = scipy_log_likelihood(rows, params, options)
    assert objective.evaluate(point)[0][0] == pytest.approx(expected, abs=1e-8)


def test_linear_shortcut_equals_scipy(noisy, noisy_fit):
    rows = noisy[0]
    params = noisy_fit.params
    x = rows.drop(columns="label")
    scale = params["covariance"]
    density = np.array([stats.multivariate_normal(m, scale).pdf(x) for m in params["means"]]).T
    joint = density * params["true_given_label"].loc[rows["label"].to_numpy()].to_numpy()
    assert noisy_fit.log_likelihood == pytest.approx(np.log(joint.sum(axis=1)).sum(), abs=1e-8)
    np.testing.assert_allclose(noisy_fit.probabilities, joint / joint.sum(axis=1)[:, None])


def test_rows_with_gaps_keep_their_places_across_many_tiles():
    rows = bl.datasets.simulate_uncertain_labels(40_001, 3)[0]
    x = rows.drop(columns="label")
    x = x.mask((np.random.default_rng(0).random(x.shape) < 0.3) & (x.columns != "x1"))
    fit = bl.UncertainLabels(x.assign(label=rows["label"]), "label").fit(starts=1)
    means = fit.params["means"].to_numpy()
    scale = fit.params["covariance"].to_numpy()
    joint = fit.params["true_given_label"].loc[rows["label"].to_numpy()].to_numpy().copy()
    for seen in np.unique(x.notna(), axis=0):
        alike = (x.notna() == seen).all(axis=1).to_numpy()
        for j, mean in enumerate(means):
            density = stats.multivariate_normal(mean[seen], scale[seen][:, seen])
            joint[alike, j] *= density.pdf(x.loc[alike, seen])
    assert fit.log_likelihood == pytest.approx(np.log(joint.sum(axis=1)).sum(), abs=1e-6)
    np.testing.assert_allclose(fit.probabilities, joint / joint.sum(axis=1)[:, None])


def test_an_observed_total_speaks_for_two_missing_parts():
    rng = np.random.default_rng(0)
    truth = rng.integers(2, size=600)
    a, b = 10_000 * (rng.normal(size=(2, 600)) + truth + 5)
    rows = pd.DataFrame({"a": a.round(), "b": b.round(), "total": (a + b).round(), "y": truth})
    fit = bl.PartialLabels(rows, "y", sampling="mixture").fit()
    means = fit.params["means"][:, 2]
    spread = np.sqrt(fit.params["covariance"][2, 2].item())
    joint = stats.norm(means, spread).pdf(rows[["total"]]) * fit.params["proportions"].to_numpy()
    predicted = fit.predict_proba(rows.assign(a=np.nan, b=np.nan))
    np.testing.assert_allclose(predicted, joint / joint.sum(axis=1)[:, None], atol=1e-5)


def test_result_does_not_depend_on_the_number_of_threads(monkeypatch):
    rows, _ = bl.datasets.simulate_uncertain_labels(150_000, 2, seed=0)
    fits = []
    for threads in ("1", "3"):
        monkeypatch.setenv("BAYESLABELS_THREADS", threads)
        fits.append(bl.UncertainLabels(rows, "label").fit(starts=1))
    assert fits[0].log_likelihood == fits[1].log_likelihood
    assert fits[0].params.equals(fits[1].params)
