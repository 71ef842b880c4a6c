"""Priors on a tape beside the kernel's likelihood, against PyTensor on the whole PyMC model."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayeslabels as bl
from bayeslabels.inference import run
from bayeslabels.inference.compiled import recording, scalars
from bayeslabels.inference.compiled.any_prior import TapedObjective, outputs_of
from bayeslabels.inference.graph_terms import evaluator
from tests import cases
from tests.inference.compiled.test_accelerators import TABLE

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def logit_normal():
    return pm.LogitNormal.dist(-2, 0.5)


def lkj():
    return pm.LKJCholeskyCov.dist(2, 2, pm.HalfNormal.dist(2), compute_corr=False)


def two_betas():
    return pm.Mixture.dist([0.3, 0.7], [pm.Beta.dist(1, 50), pm.Beta.dist(3, 9)])


QUICK = [
    ("uncertain", "epsilon", logit_normal),
    ("per-class covariance", "covariance", lkj),
    ("latent", "items", lambda: pm.Gamma.dist(20, 15)),
    ("noise by", "epsilon", lambda: pm.Truncated.dist(pm.Normal.dist(0.1, 0.2), 0, 0.4)),
]
SLOW = [
    ("uncertain", "epsilon", two_betas),
    ("uncertain", "mean", lambda: pm.SkewNormal.dist(alpha=1, mu=0, sigma=5)),
    ("uncertain", "covariance", lambda: pm.Wishart.dist(5, V=np.eye(2) / 5)),
    ("uncertain, matrix", "epsilon", lambda: pm.Kumaraswamy.dist(2, 8)),
    ("ordinal", "epsilon", lambda: pm.Beta.dist(0.5, 4)),
    ("student, mixed with gaps", "mean_scale", lambda: pm.HalfCauchy.dist(2)),
    ("diagonal", "covariance", lambda: pm.InverseGamma.dist(3, 2)),
    ("logistic", "coefficient_scale", lambda: pm.LogNormal.dist(0, 0.3)),
    ("probit, ridge", "coefficient_scale", lambda: pm.LogNormal.dist(0, 0.3)),
    ("partial", "proportions", lambda: pm.Dirichlet.dist([3, 2, 1])),
    ("full table", "items", lambda: pm.Gamma.dist(20, 15)),
    ("units, pruned", "epsilon", lambda: pm.Beta.dist(2, 4)),
    ("units, two components", "mean", lambda: pm.StudentT.dist(3, mu=5, sigma=5)),
    ("skew-t beside a total", "epsilon", logit_normal),
    ("votes, {'noise': 'common', 'hard': 0.3}", "proportions", lambda: pm.Gamma.dist(20, 10)),
    ("missing labels, covariates", "coefficient_scale", lambda: pm.LogNormal.dist(0, 0.3)),
    ("missing labels", "proportions", lambda: pm.Gamma.dist(20, 10)),
]


def with_prior(name, prior, make):
    case = TABLE[name]
    return case.model(case.simulate()[0], **case.options | {"priors": {prior: make()}})


@pytest.mark.parametrize(
    ("name", "prior", "make"),
    QUICK + [pytest.param(*case, marks=pytest.mark.slow) for case in SLOW],
    ids=[f"{name}: {prior}" for name, prior, _ in QUICK + SLOW],
)
def test_value_gradient_and_draws_are_the_pymc_models(name, prior, make):
    definition = with_prior(name, prior, make).definition
    taped, pymc = (run.make_objective(definition, "posterior", x) for x in ("auto", "pymc"))
    assert isinstance(taped, TapedObjective)

    rng = np.random.default_rng(0)
    start = pymc.off_boundary(pymc.pack(run.starting_points(definition, 1, rng))[0])
    points = start + 0.1 * rng.normal(size=(2, pymc.size))
    for ours, theirs in zip(taped.evaluate(points), pymc.evaluate(points), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-8)

    read = taped.read_by_tape(points)
    for variable, draws in pymc.read(points).items():
        np.testing.assert_allclose(read[variable], draws, rtol=1e-8, atol=1e-12, strict=True)


FORMULAS = [
    lambda x: pt.gammaln(x**2) * pt.erf(x) + pt.erfc(x) / pt.tanh(x),
    lambda x: pt.gammaln(40 * abs(x)) + abs(x) ** x[::-1] - pt.expm1(x) * pt.sign(x),
    lambda x: pt.switch(x > 0, pt.log(x), pt.log1mexp(x)) + pt.softplus(800 * x),
    lambda x: pt.clip(x, -0.5, 1) * pt.cumprod(x) + pt.sigmoid(x).max() + x.min(),
    lambda x: x[0].set(x[1])[[2, 2]].inc(x[:2]) * pt.special.softmax(x),
    lambda x: pt.linalg.inv(pt.outer(x, x) + np.eye(3)) @ x,
    lambda x: pt.linalg.cholesky(pt.outer(x, x) + np.eye(3), lower=False) @ x,
]


@pytest.mark.parametrize("formula", FORMULAS)
def test_a_tape_gives_pytensors_values(formula):
    x = pt.vector()
    points = np.array([[-1.2, 0.3, 2.0]])
    tape = recording.record([x], [(3,)], [formula(x)])
    with np.errstate(all="ignore"):
        expected = evaluator([x], formula(x))(points[0])
    np.testing.assert_allclose(outputs_of(tape, points)[0], expected, rtol=1e-12)


def test_what_no_tape_can_hold_is_left_to_pymc(monkeypatch):
    def spline():
        return pm.Interpolated.dist(np.linspace(0, 1, 5), np.arange(5.0, 0, -1))

    def is_taped(make):
        definition = with_prior("uncertain", "epsilon", make).definition
        return isinstance(run.make_objective(definition, "mode"), TapedObjective)

    assert not is_taped(spline)
    monkeypatch.setattr(scalars, "MAX_OPERATIONS", 20)
    assert not is_taped(logit_normal)


def test_nuts_gives_a_conjugate_posterior_and_its_log_prior():
    rows, truth = cases.noisy()()
    priors = {"proportions": pm.Dirichlet.dist([30, 2, 1])}
    model = bl.PartialLabels(rows.assign(label=truth), "label", sampling="mixture", priors=priors)
    record = model.sample(1000, 2, progress=False).record
    draws = record.draws["proportions"]
    exact = stats.dirichlet(truth.value_counts().sort_index().to_numpy() + np.array([30, 2, 1]))
    np.testing.assert_allclose(draws.mean(axis=0), exact.mean(), atol=0.003)
    np.testing.assert_allclose(draws.var(axis=0), exact.var(), rtol=0.2)
    assert record.statistics["log_prior"].shape == (2, 1000)
