"""The fused kernel against SciPy in value, and against the PyMC model in value and gradient."""

import numpy as np
import pytensor
import pytest
from scipy import stats

import bayeslabels as bl
from bayeslabels.engines.pymc import MODE, transformer

OPTIONS = [
    {},
    {"noise": "per_class", "covariance": "per_class"},
    {"noise": "matrix", "density": "student"},
    {"density": "student", "covariance": "per_class", "epsilon": {"a": 0.1}},
    {"covariance": "diagonal", "noise": "none"},
    {"covariance": "diagonal", "density": "student"},
]


def awkward_table():
    """Gaps, a text column, unlabelled and trusted rows, weights and unlike scales."""
    rows, truth = bl.datasets.simulate_uncertain_labels(300, 3, seed=2)
    rng = np.random.default_rng(0)
    rows["x2"] = 500 * rows["x2"] + 100 * rows["x1"] + 7000
    rows["colour"] = np.where((truth == "a") ^ (rng.random(300) < 0.3), "red", "blue")
    for name in ("x1", "x3", "colour", "label"):
        rows[name] = rows[name].mask(rng.random(300) < 0.05)
    rows["count"] = rng.integers(0, 4, 300)
    rows["checked"] = rows["label"].notna() & (rng.random(300) < 0.1)
    return rows


def scipy_log_likelihood(rows, params, options):
    matrix, total = params["true_given_label"], 0.0
    shares = rows.groupby("label")["count"].sum()
    for _, row in rows.iterrows():
        x = row[["x1", "x2", "x3"]].to_numpy(float)
        seen, likelihood = ~np.isnan(x), 0.0
        for name in "abc":
            own = params.sel({"class": name})
            if row["checked"]:
                prior = float(name == row["label"])
            elif isinstance(row["label"], str):
                prior = matrix.loc[row["label"], name].item()
            else:
                prior = shares.to_numpy() @ matrix.loc[:, name].to_numpy() / shares.sum()
            scale = own["covariance"].to_numpy()
            scale = (np.diag(scale) if scale.ndim == 1 else scale)[seen][:, seen]
            centre = own["means"].to_numpy()[seen]
            if options.get("density") == "student":
                prior *= stats.multivariate_t(centre, scale, df=4).pdf(x[seen])
            else:
                prior *= stats.multivariate_normal(centre, scale).pdf(x[seen])
            if isinstance(row["colour"], str):
                prior *= own["item_probabilities"].loc["colour", row["colour"]].item()
            likelihood += prior
        total += row["count"] * np.log(likelihood)
    return total


def pymc_density(model):
    """The PyMC log posterior, as a function of the kernel's free coordinates."""
    mixture = model._mixture
    with pytensor.config.change_flags(cxx="", mode=MODE):
        pymc = model.to_pymc()
        values = [pymc.rvs_to_values[variable] for variable in pymc.free_RVs]
        outputs = [pymc.logp(), pymc.logp(pymc.observed_RVs)]
        density, unconstrain = pytensor.function(values, outputs, mode=MODE), transformer(pymc)

    def at(free):
        initial = mixture.initial_values(mixture.from_free(free))
        return np.array(density(*unconstrain(*(initial[v.name] for v in pymc.free_RVs))))

    return at


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_kernel_scipy_and_pymc_agree(options):
    rows = awkward_table()
    model = bl.UncertainLabels(rows, "label", weights="count", trusted="checked", **options)
    objective, mixture, rng = model._objective("sample"), model._mixture, np.random.default_rng(3)
    point = mixture.start(model._table, rng)
    free, pymc = mixture.to_free(point), pymc_density(model)

    params = model.fit(regularize=True)._dataset(
        {name: values[0] for name, values in mixture.unpack(point[None]).items()}
    )
    (likelihood,), _, (gradient,) = objective.evaluate(point[None])
    assert likelihood == pytest.approx(scipy_log_likelihood(rows, params, options), abs=1e-8)
    assert likelihood == pytest.approx(pymc(free)[1], abs=1e-8)

    # The two write the same prior and Jacobian, so they differ by a constant.
    slopes = [(pymc(free + h)[0] - pymc(free - h)[0]) / 2e-5 for h in 1e-5 * np.eye(len(free))]
    np.testing.assert_allclose(gradient, slopes, rtol=1e-6, atol=1e-5)
    other = free + 0.1 * rng.normal(size=len(free))
    change = objective.value_and_gradient(other)[0] - objective.value_and_gradient(free)[0]
    assert change == pytest.approx(pymc(other)[0] - pymc(free)[0], abs=1e-7)


def test_linear_shortcut_equals_scipy(noisy, noisy_fit):
    rows, params = noisy[0], noisy_fit.params
    x, scale = rows.drop(columns="label"), params["covariance"]
    density = np.array([stats.multivariate_normal(m, scale).pdf(x) for m in params["means"]]).T
    joint = density * params["true_given_label"].loc[rows["label"].to_numpy()].to_numpy()
    assert noisy_fit.log_likelihood == pytest.approx(np.log(joint.sum(axis=1)).sum(), abs=1e-8)
    np.testing.assert_allclose(noisy_fit.probabilities, joint / joint.sum(axis=1)[:, None])


def test_result_does_not_depend_on_the_number_of_threads(monkeypatch):
    rows, _ = bl.datasets.simulate_uncertain_labels(150_000, 2, seed=0)
    fits = []
    for threads in ("1", "3"):
        monkeypatch.setenv("BAYESLABELS_THREADS", threads)
        fits.append(bl.UncertainLabels(rows, "label").fit(starts=1))
    assert fits[0].log_likelihood == fits[1].log_likelihood
    assert fits[0].params.equals(fits[1].params)
