"""Tests without a gold standard, against published estimates, closed forms and a Gibbs sampler."""

import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import optimize, special, stats

import bayeslabels as bl

pytestmark = pytest.mark.filterwarnings("ignore:The error rates are not identified")

# Joseph, Gyorkos & Coupal (1995): Strongyloides infection in 162 refugees.
TESTS = ["stool", "serology"]
REFUGEES = pd.DataFrame({"stool": [1, 1, 0, 0], "serology": [1, 0, 1, 0], "n": [38, 2, 87, 35]})
SENSITIVITY = {"stool": (4.44, 13.31), "serology": (21.96, 5.49)}
SPECIFICITY = {"stool": (71.25, 3.75), "serology": (4.1, 1.76)}
EXPERTS = {"sensitivity": SENSITIVITY, "specificity": SPECIFICITY}

# Hui & Walter (1980): two skin tests for tuberculosis, in a school district and a sanatorium.
SKIN_TESTS = pd.DataFrame(
    {
        "population": [1] * 4 + [2] * 4,
        "mantoux": [1, 1, 0, 0] * 2,
        "tine": [1, 0, 1, 0] * 2,
        "n": [14, 4, 9, 528, 887, 31, 37, 367],
    }
)


def refugees(priors=EXPERTS, rows=REFUGEES, **options):
    return bl.Annotators(rows, TESTS, weights="n", priors=priors, **options)


def skin_tests(rows=SKIN_TESTS, **options):
    return bl.Annotators(rows, ["mantoux", "tine"], groups="population", weights="n", **options)


def joint_probabilities(results, prevalence, sensitivity, specificity):
    """Give P(results, infected) and P(results, healthy), for (chain, test) rates."""
    infected = np.where(results, sensitivity[:, None], 1 - sensitivity[:, None]).prod(axis=-1)
    healthy = np.where(results, 1 - specificity[:, None], specificity[:, None]).prod(axis=-1)
    return prevalence[:, None] * infected, (1 - prevalence[:, None]) * healthy


def gibbs(counts, sensitivity_priors, specificity_priors, chains=5000, steps=300):
    """Run many chains of the paper's Gibbs sampler, and give the last draw of each."""
    rng = np.random.default_rng(0)
    results = counts.drop(columns="n").to_numpy()
    n = counts["n"].to_numpy()
    a, b = np.transpose(sensitivity_priors)
    c, d = np.transpose(specificity_priors)

    ill = np.tile(np.where(results.mean(axis=1) >= 0.5, n, 0), (chains, 1))
    for _ in range(steps):
        well = n - ill
        prevalence = rng.beta(1 + ill.sum(axis=1), 1 + well.sum(axis=1))
        sensitivity = rng.beta(a + ill @ results, b + ill @ (1 - results))
        specificity = rng.beta(c + well @ (1 - results), d + well @ results)
        infected, healthy = joint_probabilities(results, prevalence, sensitivity, specificity)
        ill = rng.binomial(n, infected / (infected + healthy))
    return prevalence, sensitivity, specificity


def assert_same_quantiles(posterior, prevalence, sensitivity, specificity):
    """Each quantile of the reference must cut off about as much of the posterior's draws."""
    draws = posterior.idata["posterior"].to_dataset().stack(sample=("chain", "draw"))
    ours = np.vstack([draws["proportions"][1], draws["sensitivity"], draws["specificity"]])
    theirs = np.vstack([prevalence, sensitivity.T, specificity.T])
    for level in (0.05, 0.5, 0.95):
        below = (ours < np.quantile(theirs, level, axis=1)[:, None]).mean(axis=1)
        standard_error = np.sqrt(level * (1 - level) / 1000)  # of about 1,000 effective draws
        np.testing.assert_allclose(below, level, atol=4 * standard_error)


@pytest.fixture(scope="module")
def mode():
    return refugees().fit(regularize=True)


@pytest.mark.parametrize("method", ["em", "map"])
def test_the_mode_is_that_of_the_papers_posterior(method):
    priors = stats.beta(*np.transpose([*SENSITIVITY.values(), *SPECIFICITY.values()]))

    def loss(log_odds):
        rates = special.expit(log_odds)
        results = REFUGEES[TESTS].to_numpy()
        parts = joint_probabilities(results, rates[:1], rates[None, 1:3], rates[None, 3:])
        return -(np.log(sum(parts))[0] @ REFUGEES["n"] + priors.logpdf(rates[1:]).sum())

    best = special.expit(optimize.minimize(loss, [0, *special.logit(priors.mean())]).x)
    params = refugees().fit(method, regularize=True).params
    found = np.r_[params["proportions"][1], params["sensitivity"], params["specificity"]]
    np.testing.assert_allclose(found, best, atol=1e-4)


@pytest.mark.parametrize("engine", ["auto", pytest.param("pymc", marks=pytest.mark.slow)])
def test_the_posterior_is_that_of_the_papers_gibbs_sampler(engine):
    posterior = refugees().sample(2000, 2, progress=False, engine=engine)
    reference = gibbs(REFUGEES, list(SENSITIVITY.values()), list(SPECIFICITY.values()))
    assert_same_quantiles(posterior, *reference)

    stated = posterior.interval("accuracy").to_numpy().T
    np.testing.assert_allclose(posterior.annotators()[["low", "high"]], stated)
    assert posterior.checks().loc["Prior sensitivity", "status"] != "pass"

    extended = bl.from_pymc(posterior.model.to_pymc(), posterior.to_arviz())
    np.testing.assert_allclose(extended.params["sensitivity"], posterior.params["sensitivity"])


@pytest.mark.filterwarnings("ignore::bayeslabels.FitWarning")
def test_under_uniform_priors_the_tests_are_taken_to_beat_chance():
    counts = pd.DataFrame(np.indices((2, 2, 2)).reshape(3, -1).T).assign(n=[9, 2, 3, 2, 2, 1, 2, 4])
    model = bl.Annotators(counts, [0, 1, 2], weights="n", priors={"sensitivity": (1, 1)})
    prevalence, sensitivity, specificity = gibbs(counts, [(1, 1)] * 3, [(1, 1)] * 3)
    kept = (sensitivity + specificity).mean(axis=1) > 1
    assert kept.mean() < 0.8  # so the chains do wander into the mirror image
    posterior = model.sample(3000, 2, progress=False)
    assert_same_quantiles(posterior, prevalence[kept], sensitivity[kept], specificity[kept])


def test_two_populations_give_hui_and_walters_estimates():
    with warnings.catch_warnings(action="error", category=bl.FitWarning):
        fit = skin_tests().fit()
    np.testing.assert_allclose(fit.class_shares()[1], [0.0268, 0.7168], atol=1e-4)
    np.testing.assert_allclose(fit.params["sensitivity"], [0.9661, 0.9688], atol=1e-4)
    np.testing.assert_allclose(fit.params["specificity"], [0.9933, 0.9841], atol=1e-4)


@pytest.mark.slow
def test_stated_priors_work_with_two_populations():
    posterior = skin_tests(priors={"sensitivity": (2, 1), "specificity": (2, 1)}).sample(
        500, 2, progress=False
    )
    published = {"sensitivity": [0.9661, 0.9688], "specificity": [0.9933, 0.9841]}
    for name, estimates in published.items():
        low, high = posterior.interval(name).to_numpy()
        assert ((low < estimates) & (estimates < high) & (high - low < 0.03)).all()
    np.testing.assert_allclose(posterior.class_shares()[1], [0.0268, 0.7168], atol=0.005)


def test_populations_of_one_prevalence_identify_nothing():
    alike = SKIN_TESTS.assign(n=[440, 17, 18, 180, 447, 14, 19, 187])
    with pytest.warns(bl.FitWarning, match="populations that differ in prevalence"):
        skin_tests(alike).fit()


def test_two_tests_leave_the_priors_to_decide(mode):
    """They agree less than two votes at random do, since one is strict and the other lenient."""
    finding = mode.checks().loc["Identification", "finding"]
    assert "not identified: no item has more than two votes. The priors decide" in finding


def test_too_few_degrees_of_freedom_are_pointed_out_under_priors_too():
    rows = pd.DataFrame({"item": np.repeat(range(40), 3), "by": ["ann"] * 120})
    rows["label"] = np.where(np.arange(120) % 20 < 1, 2, rows["item"] % 3)
    rows.loc[rows["item"] >= 30, "by"] = [f"one of {k}" for k in range(30)]
    rows = rows.drop(index=[i for i in range(90, 120) if i % 3])
    model = bl.Annotators(rows, "label", item="item", annotator="by")
    with pytest.warns(bl.FitWarning, match="29 degrees of freedom for 68 parameters. The priors"):
        model.fit(regularize=True)


def test_with_every_gold_label_each_rate_has_its_own_beta_posterior():
    """A distribution, a pair of numbers and a rate left out, with the first class as positive."""
    rows = pd.concat([REFUGEES.assign(truth=0), REFUGEES.assign(truth=1, n=[20, 5, 3, 1])])
    priors = {
        "sensitivity": {"serology": pm.Beta.dist(30, 5), "stool": (3, 4)},
        "specificity": pd.Series({"serology": (2, 9)}),
    }
    model = refugees(priors, rows.reset_index(drop=True), gold="truth", positive=0)
    params = model.fit(regularize=True).params.sel(annotator=TESTS)
    np.testing.assert_allclose(params["sensitivity"], [124 / 167, 66 / 195], atol=1e-5)
    np.testing.assert_allclose(params["specificity"], [25 / 29, 24 / 38], atol=1e-5)


def test_positive_names_the_class_that_the_priors_speak_of(mode, tmp_path):
    words = REFUGEES.replace({1: "infected", 0: "well"})  # no count is 0 or 1
    fit = refugees(rows=words, positive="infected").fit(regularize=True)
    loaded = bl.load(fit.save(tmp_path / "tests.nc"))
    for name in ("sensitivity", "specificity"):
        np.testing.assert_allclose(loaded.params[name], mode.params[name], atol=1e-5)
        np.testing.assert_allclose(loaded.interval(name), mode.interval(name), atol=1e-4)
    assert loaded.model.priors == fit.model.priors
    assert "stool: sensitivity to class infected 29" in repr(loaded)


def test_firm_priors_overrule_the_majoritys_naming_and_that_is_said():
    votes, truth = bl.datasets.simulate_annotators(300, [0.85] * 3, classes=2)
    priors = {"sensitivity": (2, 10), "specificity": (2, 10)}
    model = bl.Annotators(votes, "label", item="item", annotator="annotator", priors=priors)
    with pytest.warns(bl.FitWarning, match="worse than chance"):
        fit = model.fit(regularize=True)
    assert (fit.probabilities.idxmax(axis=1) != truth).mean() > 0.9


@pytest.mark.usefixtures("in_numpy")
def test_the_exported_model_has_the_stated_priors():
    priors = {"sensitivity": SENSITIVITY, "specificity": pm.Uniform.dist(0.6, 1)}
    model = refugees(priors).to_pymc()
    assert {rv.name for rv in model.free_RVs} == {"proportions", "sensitivity", "specificity"}
    expected = [stats.beta(*SENSITIVITY[test]).logpdf(0.7) for test in TESTS]
    np.testing.assert_allclose(pm.logp(model["sensitivity"], 0.7).eval(), expected)
    np.testing.assert_allclose(pm.logp(model["specificity"], 0.7).eval(), np.log(1 / 0.4))


@pytest.mark.parametrize("hard", [0, 0.3])
def test_pooled_annotators_of_two_classes_have_both_rates(hard):
    votes = bl.datasets.simulate_annotators(200, [0.9, 0.8, 0.7], classes=2)[0]
    model = bl.Annotators(votes, "label", item="item", annotator="annotator", hard=hard)
    params = model.sample(50, 1, method="laplace").idata["posterior"].to_dataset()
    says_b = params["confusion"].sel(vote="b")
    if_a, if_b = (says_b.sel({"class": seen}) for seen in "ab")
    misled = 0.3 * hard  # how often an item is seen as its less likely class
    np.testing.assert_allclose(params["sensitivity"], (1 - misled) * if_b + misled * if_a)
    np.testing.assert_allclose(1 - params["specificity"], (1 - misled) * if_a + misled * if_b)


def test_the_summaries_count_the_weights(mode):
    people = REFUGEES.loc[REFUGEES.index.repeat(REFUGEES["n"]), TESTS].reset_index(drop=True)
    assert repr(mode) == repr(bl.Annotators(people, TESTS, priors=EXPERTS).fit(regularize=True))
    assert "324 votes on 162 items" in repr(mode.model)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"sensitivity": 0.9}}, "two positive numbers"),
        ({"priors": {"sensitivity": {"stool": (0, 1)}}}, "two positive numbers"),
        ({"priors": {"sensitivity": {}}}, "names no annotator"),
        ({"priors": {"specificity": {"stol": (9, 1)}}}, "Did you mean 'stool'"),
        ({"priors": {"specificity": {"stool": pm.Normal.dist(0.9, 0.1)}}}, "between 0 and 1"),
        ({"positive": "yes"}, "is no class. Choose from 0, 1"),
        ({"positive": [1]}, "is no class"),
        ({"rows": REFUGEES.assign(stool=[0, 1, 2, 2])}, "needs two classes"),
        ({"noise": "common"}, "Drop noise='common'"),
        ({"hard": 0.2}, "Drop hard="),
        ({"spread": 2}, "Drop spread="),
    ],
)
def test_what_does_not_suit_is_refused(options, message):
    with pytest.raises(bl.InputError, match=message):
        refugees(**options)
