"""The audit's one model: its three implementations agree, and its numbers mean what they say."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import expit, softmax

import bayeslabels as bl
from bayeslabels.arrays import draw_categories
from bayeslabels.auditing import conclusions, doubt, model, nuts, posterior, verified
from bayeslabels.auditing.density import LogPosterior
from bayeslabels.lazy import uncompiled

pytestmark = pytest.mark.filterwarnings("ignore::bayeslabels.FitWarning")


def scored_rows(count, classes, groups=0, ordered=False):
    rng = np.random.default_rng(0)
    logits = 2.5 * rng.normal(size=(classes, count))
    true = draw_categories(softmax(logits.T, axis=1), rng)
    return model.ScoredRows(
        scores=logits + rng.normal(size=(2, classes, count)),
        labels=np.where(rng.random(count) < 0.1, (true + 1) % classes, true),
        weights=rng.integers(1, 3, count).astype(float),
        ordered=ordered,
        groups=np.eye(groups)[rng.integers(groups, size=count)] if groups else np.zeros((count, 0)),
        covariates=rng.normal(size=(count, min(groups, 2))),
    )


def two_classes(rows, distance, slips=0.0, hard=0.0):
    """Give labels with slips or errors on hard cases, the exact probabilities, and the truth."""
    rng = np.random.default_rng(1)
    truth = pd.Series(rng.integers(2, size=rows))
    second = expit(distance * (distance * (truth - 0.5) + rng.normal(size=rows)))
    wrong = rng.random(rows) < slips + hard * np.where(truth, 1 - second, second)
    return truth.mask(wrong, 1 - truth), np.c_[1 - second, second], truth


def audit(labels, probabilities, **options):
    options = {"quick": True} | options
    return bl.audit(labels.to_frame("label"), "label", probabilities=probabilities, **options)


@pytest.mark.parametrize(
    "options", [{"classes": 3, "groups": 3}, {"classes": 4, "ordered": True}, {"classes": 13}]
)
def test_the_kernel_and_the_row_results_are_those_of_the_pymc_model(options):
    rows = scored_rows(30, **options)
    written = model.audit_model(rows)
    (p_wrong,) = written.replace_rvs_by_values([written["p_wrong"]])
    with uncompiled():
        evaluate = written.compile_fn([written.logp(), p_wrong], inputs=written.value_vars)
        values = written.initial_point()
    names = {variable.name: written.rvs_to_values[variable].name for variable in written.free_RVs}
    names["unevenness"] = names["logit_unevenness"]
    unseen = {name: np.exp(values[names[name]])[None] for name in doubt.UNSEEN}
    unseen["hard_rate"] /= 1 + unseen["hard_rate"]

    density = LogPosterior(rows)
    constants = []
    for point in np.random.default_rng(0).normal(size=(3, density.size)):
        for name in names.keys() & density.slices.keys():
            values[names[name]] = point[density.slices[name]].reshape(values[names[name]].shape)
        log_p, expected = evaluate(values)
        value, gradient = density(point)
        constants.append(log_p - value)
        steps = 1e-6 * np.eye(density.size)
        slopes = [(density(point + step)[0] - density(point - step)[0]) / 2e-6 for step in steps]
        np.testing.assert_allclose(gradient, slopes, atol=1e-5)

        draws = density.parameters(point[None]) | unseen
        draws |= doubt.overlaps_of(draws, rows)
        (actual,) = doubt.doubt_by_chunk(draws, rows, lambda part, _: part.p_wrong[0])
        np.testing.assert_allclose(actual, expected, atol=1e-5)
    assert np.ptp(constants) < 1e-8


@pytest.mark.parametrize(("distance", "slips"), [(1.5, 0.1), (3, 0.05), (5, 0.0)])
def test_the_quick_audit_agrees_with_nuts(distance, slips):
    labels, probabilities, _ = two_classes(500, distance, slips)
    quick, sampled = (audit(labels, probabilities, quick=quick) for quick in (True, False))
    assert "R-hat" in sampled.checks().index.difference(quick.checks().index)
    for name in ("error_rate", "epsilon"):
        ends = sampled.interval(name).to_numpy()
        np.testing.assert_allclose(quick.interval(name), ends, atol=0.15 * np.ptp(ends) + 0.001)
    assert (quick.probabilities - sampled.probabilities).abs().max(axis=None) < 0.06


def test_a_check_says_when_the_chains_were_discarded(monkeypatch, tmp_path):
    sample = nuts.sample

    def stuck_apart(log_posterior, starts, seed):
        points, statistics = sample(log_posterior, starts, seed)
        points[: nuts.DRAWS, log_posterior.slices["departure_rate"]] += 5
        return points, statistics

    monkeypatch.setattr(nuts, "sample", stuck_apart)
    labels, probabilities, _ = two_classes(200, 3, 0.05)
    quick = audit(labels, probabilities, quick=True)
    fallen_back = audit(labels, probabilities, quick=False)

    pd.testing.assert_frame_equal(fallen_back.probabilities, quick.probabilities)
    assert "Sampler" not in quick.checks().index
    for result in (fallen_back, bl.load(fallen_back.save(tmp_path / "audit.nc"))):
        assert result.checks().loc["Sampler", "status"] == "warn"


def test_a_table_too_large_for_nuts_has_no_check_of_the_sampler():
    labels, probabilities, _ = two_classes(1001, 3, 0.05)
    checks = audit(labels, probabilities, quick=False).checks()
    assert not {"Sampler", "R-hat"} & set(checks.index)


def test_checks_condition_the_draws_as_a_grid_does():
    rows = scored_rows(80, 2)
    draws, _ = posterior.draw_posterior(rows, 256, True, 0)
    draws = {name: values[:1].repeat(2048, axis=0) for name, values in draws.items()}
    apparent = doubt.apparent_classes(draws, rows.scores)[0]
    wrong = np.random.default_rng(0).random(80) < 0.8 * apparent[1 - rows.labels, np.arange(80)]

    axis = (np.arange(60) + 0.5) / 60
    nodes = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    grid = {name: values[:1].repeat(len(nodes), axis=0) for name, values in draws.items()}
    grid |= doubt.unseen_parameters(nodes)

    def p_wrong(parameters):
        return np.hstack(doubt.doubt_by_chunk(parameters, rows, lambda part, _: part.p_wrong))

    weights = (stats.bernoulli(p_wrong(grid)).pmf(wrong) + verified.SURPRISE).prod(axis=1)
    expected = np.average(p_wrong(grid), axis=0, weights=weights)
    actual = p_wrong(verified.conditioned(draws, rows, wrong)).mean(axis=0)
    np.testing.assert_allclose(actual, expected, atol=0.01)
    assert np.abs(p_wrong(grid).mean(axis=0) - expected).max() > 0.05


def test_counts_of_errors_follow_the_poisson_binomial():
    p = np.random.default_rng(0).beta(0.2, 0.6, 60)
    moments = conclusions.count_moments(p[None], np.ones(60))
    counts = conclusions.draw_counts(moments, np.random.default_rng(0))
    at_most = (counts[:, None] <= np.arange(61)).mean(axis=0)
    np.testing.assert_allclose(at_most, stats.poisson_binom(p).cdf(np.arange(61)), atol=0.03)


@pytest.mark.usefixtures("unrendered_figures")
def test_there_is_one_rate(tmp_path):
    labels, probabilities, truth = two_classes(2000, 2, hard=0.6)
    result = audit(labels, probabilities)
    rate = result.review()["p_wrong"].mean()
    low, high = result.interval().to_numpy()
    assert result.params["error_rate"] == pytest.approx(rate)
    assert result.params["epsilon"] < 0.02
    assert low < (labels != truth).mean() < high
    assert f"{rate:.1%} (90% interval {low:.1%} to {high:.1%})" in repr(result)
    assert f"About {2000 * rate:.0f} of 2,000" in result.report(tmp_path / "page.html").read_text()


def test_the_interval_is_narrow_where_the_classes_are_far_apart():
    labels, probabilities, truth = two_classes(2000, 6, slips=0.1)
    result = audit(labels, probabilities)
    low, high = result.interval()
    assert low <= (labels != truth).mean() <= high < low + 0.01
    assert "spot checks" not in repr(result)


def test_verified_rows_enter_by_one_rule():
    labels, probabilities, truth = two_classes(1500, 2.5, slips=0.1)
    first = audit(labels, probabilities)
    top = first.review().head(100)
    fixed = labels.mask(labels.index.isin(top.index), truth)
    others = [
        first.with_checks(truth[top.index]),
        audit(labels, probabilities, decisions=truth[top.index]),
        audit(fixed, probabilities, decisions=top[["given"]].assign(decision=truth)),
    ]
    expected = first.review()["p_wrong"].drop(top.index).sort_index()
    for result in others:
        actual = result.review()["p_wrong"].drop(top.index).sort_index()
        np.testing.assert_allclose(actual, expected, atol=0.02)

    unknown = [
        audit(fixed, probabilities, **{name: value})
        for name, value in (("trusted", top.index), ("decisions", truth[top.index]))
    ]
    pd.testing.assert_frame_equal(unknown[0].review(), unknown[1].review())
    low, high = unknown[0].interval()
    assert low < (fixed != truth).mean() < high


def test_the_expected_number_left_follows_the_true_one_down():
    labels, probabilities, truth = two_classes(2000, 3, slips=0.12)
    decisions = []
    result = audit(labels, probabilities)
    for _ in range(3):
        top = result.review().head(60)
        decisions.append(top[["given"]].assign(decision=truth))
        labels = labels.mask(labels.index.isin(top.index), truth)
        result = audit(labels, probabilities, decisions=decisions)
        assert result.params["error_rate"] == pytest.approx((labels != truth).mean(), rel=0.3)


def test_a_table_of_trusted_rows_has_no_errors(noisy):
    result = bl.audit(noisy[0][:100], "label", trusted=np.ones(100, bool), quick=True)
    assert result.params["error_rate"] == 0
    assert not result.review()["shortlist"].any()
    assert "0.0% to 0.0%" in repr(result)
    assert "Predictive fit" in result.checks().index


def test_weights_that_sum_to_one_still_count_each_row():
    labels, probabilities, truth = two_classes(400, 6, slips=0.1)
    result = audit(labels, probabilities, weights=np.full(400, 1 / 400))
    np.testing.assert_allclose(result.with_checks(truth).interval(), (labels != truth).mean())
    assert result.with_checks(truth[:380]).interval()[1] < 0.15


def test_the_groups_rates_are_of_their_own_labels():
    labels, probabilities, truth = two_classes(600, 5, slips=0.15)
    clerk = pd.Series(np.where(labels.index < 300, "careless", "careful"))
    labels = labels.where(clerk == "careless", truth)
    counted = (labels != truth).groupby(clerk).mean()
    result = audit(labels, probabilities, noise_by=clerk)
    rates = result.noise_rates().droplevel("column").loc[counted.index]
    assert counted.between(rates["low"], rates["high"]).all()
    assert rates["error_rate"].mean() == pytest.approx(float(result.params["error_rate"]))
    settled = result.with_checks(truth).noise_rates().droplevel("column").loc[counted.index]
    np.testing.assert_allclose(settled[["low", "error_rate", "high"]].T, [counted] * 3)


@pytest.mark.usefixtures("in_numpy")
def test_the_priors_are_those_that_the_intervals_were_calibrated_with():
    """The kernel reads the same constants as the PyMC model, so those two would err alike."""
    written = model.audit_model(scored_rows(10, 3))
    priors = {
        "weights": stats.gamma(8 / 2, scale=1.1 / 8),  # the two sources' sum is Gamma(8)
        "bias": stats.norm(0, 0.25),
        "departure_rate": stats.beta(1, 12),
        "logit_unevenness": stats.norm(-4, 4),
        "pattern": stats.gamma(0.2 / 2, scale=2 / 0.2),  # a class's two cells share a shape of 0.2
        "slip_exponent": stats.lognorm(0.5, scale=np.exp(1.1)),
        "hard_exponent": stats.lognorm(0.42, scale=np.exp(0.3)),
        "hard_rate": stats.beta(1, 0.9),
    }
    assert {variable.name for variable in written.free_RVs} == set(priors)
    for name, prior in priors.items():
        values = np.full(written[name].type.shape, 0.3)
        actual = pm.logp(written[name], values).eval()
        np.testing.assert_allclose(actual, prior.logpdf(values), rtol=1e-6, err_msg=name)


def test_the_shortlist_is_the_top_of_the_list_with_the_best_expected_f1():
    p_wrong = np.sort(np.random.default_rng(0).beta(0.3, 1, 200))[::-1]
    expected_f1 = [2 * p_wrong[:size].sum() / (size + p_wrong.sum()) for size in range(1, 201)]
    cutoff = doubt.best_cutoff(p_wrong[None, ::-1], np.ones(200))
    assert cutoff == pytest.approx(p_wrong[np.argmax(expected_f1)])
