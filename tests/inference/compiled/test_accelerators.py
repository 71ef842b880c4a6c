"""Every accelerator against the PyMC model that defines it."""

import numpy as np
import pandas as pd
import pytest

import bayeslabels as bl
from bayeslabels.arrays import softmax
from bayeslabels.auditing.scored import ScoredLabels
from bayeslabels.inference import run
from bayeslabels.inference.compiled.labels import SIMPLEXES
from bayeslabels.inference.compiled.model import ACCELERATORS
from bayeslabels.inference.graph_terms import GraphTerms
from tests import cases

AWKWARD = {"label": "label", "weights": "count", "trusted": "checked"}
FIRM = {"epsilon": (0.5, 7), "proportions": 3, "items": 0.6, "coefficient_scale": 0.4}
TABLE = cases.CASES | {
    f"awkward, {options}": cases.Case(
        bl.UncertainLabels, cases.awkward_table, AWKWARD | options | {"priors": FIRM}
    )
    for options in [
        {"noise": "per_class", "covariance": "per_class"},
        {"noise": "matrix", "density": "student", "epsilon": {"b": 0.2}},
        {"density": "student", "covariance": "per_class", "epsilon": {"a": 0.1}},
        {"covariance": "diagonal", "noise": "none"},
        {"covariance": "diagonal", "density": "student", "direction": "label_given_true"},
        {"density": "logistic", "noise": "per_class"},
    ]
}
TABLE["probit, ridge"] = cases.Case(
    bl.OptimalClassifier, cases.groups, {"label": "label", "likelihood": "probit", "ridge": (1, 3)}
)
for covariance in ("shared", "per_component"):
    TABLE[f"two skew-t, {covariance}"] = cases.Case(
        bl.UnitErrors,
        cases.with_gaps(lambda: cases.accounts(columns=3)),
        {"density": "skew_t", "components": 2, "covariance": covariance},
    )


def with_rare_whole_rows(rows):
    model = bl.UnitErrors(rows, factor=[10, 1000], pattern_prior="independent")
    model.definition = model.definition.replace(whole_row_rate=0.1)
    return model


TABLE["skew-t beside a total"] = cases.Case(
    bl.UnitErrors,
    cases.with_gaps(cases.balanced),
    {"factor": 10, "density": "skew_t", "rules": cases.BALANCES},
)
TABLE["rare whole rows"] = cases.Case(with_rare_whole_rows, cases.with_gaps(cases.balanced))


def riddled():
    """Several tiles of rows that lack anything from no cell to all six."""
    rows, truth = bl.datasets.simulate_uncertain_labels(600, 6, distance=5)
    p_gap = np.linspace(0, 0.8, len(rows))[:, None] * (rows.columns != "label")
    return rows.mask(np.random.default_rng(0).random(rows.shape) < p_gap), truth


for options in [{}, {"density": "student"}, {"covariance": "per_class"}]:
    TABLE[f"riddled, {options}"] = cases.Case(
        bl.UncertainLabels, riddled, {"label": "label"} | options
    )
TABLE["riddled skew-t"] = cases.Case(
    bl.UnitErrors,
    cases.with_gaps(lambda: cases.accounts(300, columns=4), 0.3),
    {"density": "skew_t"},
)


def scored_labels(rows, label):
    table = bl.UncertainLabels(rows, label).definition.table
    rng = np.random.default_rng(0)
    scores = {name: 2 * table.is_given + rng.normal(size=(len(rows), 3)) for name in "ab"}
    return ScoredLabels(table, scores, list(scores), "per_class", None)


TABLE["scores"] = cases.Case(scored_labels, cases.noisy(), {"label": "label"})


def crowd():
    """Uneven panels, repeated votes, an item without any, gold labels and counts."""
    votes, truth = bl.datasets.simulate_annotators(40, votes=3)
    votes = pd.concat([votes, votes[:7]], ignore_index=True)
    gold = votes["item"].map(truth[5:9])
    count = 1 + votes["item"] % 3
    return votes.assign(label=votes["label"].mask(votes["item"] == 20), gold=gold, n=count), truth


VOTES = {"label": "label", "item": "item", "annotator": "annotator", "gold": "gold", "weights": "n"}
for options in [{}, {"noise": "common", "hard": 0.3}, {"noise": "per_class"}, {"hard": 0.5}]:
    TABLE[f"votes, {options}"] = cases.Case(bl.Annotators, crowd, VOTES | options | {"spread": 0.6})
TABLE["votes by group"] = cases.Case(
    bl.Annotators,
    lambda: (crowd()[0].assign(ward=lambda votes: votes["item"] % 2 == 0), None),
    VOTES | {"groups": "ward"},
)
TABLE["ordinal, the paper's direction"] = cases.Case(
    bl.UncertainLabels,
    lambda: (bl.datasets.simulate_uncertain_labels(200)[0].replace({"a": 1, "b": 2, "c": 3}), None),
    {"label": "label", "noise": "ordinal", "direction": "true_given_label"},
)


def with_sides(simulate):
    """Add a grouping of very unequal groups, a second one, and a number."""

    def with_columns():
        rows, truth = simulate()
        rng = np.random.default_rng(0)
        site = rng.choice(list("ABC"), len(rows), p=[0.8, 0.15, 0.05])
        shift = rng.choice(["day", "night"], len(rows))
        return rows.assign(site=site, shift=shift, age=rng.normal(40, 10, len(rows))), truth

    return with_columns


SIDES = ["site", "shift", "age"]
MISSING = {"missing_labels": "uncertainty"}
BY_ROW = {
    "noise by": (bl.UncertainLabels, cases.awkward_table, AWKWARD | {"noise_by": SIDES}),
    "noise by, matrix": (
        bl.UncertainLabels,
        cases.noisy(),
        cases.LABEL | {"noise_by": SIDES, "noise": "matrix", "density": "logistic"},
    ),
    "covariates": (bl.PartialLabels, cases.partial, cases.LABEL | {"covariates": SIDES}),
    "covariates, full table": (
        bl.LatentClasses,
        cases.with_gaps(cases.items(200, 3)),
        cases.LABEL | {"covariates": SIDES, "order": "full"},
    ),
    "missing labels": (
        bl.PartialLabels,
        cases.with_gaps(cases.partial),
        cases.LABEL | MISSING | {"features": ["x1", "x2", "shift"]},
    ),
    "missing labels, covariates": (
        bl.PartialLabels,
        cases.partial,
        cases.LABEL | MISSING | {"covariates": SIDES, "density": "student"},
    ),
}
for name, (model, simulate, options) in BY_ROW.items():
    TABLE[name] = cases.Case(model, with_sides(simulate), options)


def definition_of(name):
    return TABLE[name].model(TABLE[name].simulate()[0], **TABLE[name].options).definition


def test_the_table_has_every_accelerator():
    mixtures = [definition_of(name).mixture for name in TABLE]
    assert {type(mixture.labels) for mixture in mixtures} == set(SIMPLEXES)
    assert {type(mixture.density) for mixture in mixtures} == set(ACCELERATORS)


@pytest.mark.parametrize("name", TABLE)
def test_value_gradient_and_row_terms_are_the_pymc_models(name):
    definition = definition_of(name)
    rng = np.random.default_rng(0)
    kernel, pymc = (
        run.make_objective(definition, "posterior", engine) for engine in ("auto", "pymc")
    )
    mixture = definition.mixture
    centre = kernel.mode_near(kernel.pack(run.posterior_mode(definition, rng))[0])

    def in_pymc(free):
        """Give the PyMC model's point for some of the kernel's free coordinates."""
        point = kernel.from_free(free)
        theta = free[len(kernel.model.stored) :]
        values = {k: x[0] for k, x in mixture.free_values(kernel.unpack(point[None])).items()}
        if "offset" in values:  # the parameters keep neither a direction's length...
            values["offset"] = theta - mixture.density.fisher
        elif (
            "standard_coefficients" in values and mixture.density.redundant
        ):  # ...nor a softmax's mean
            coefficients = theta[kernel.model.by_row.size :]
            values["standard_coefficients"] = coefficients.reshape(mixture.labels.classes, -1)
        elif kernel.model.by_row.membership:
            coefficients = theta[: values["standard_coefficients"].size]
            values["standard_coefficients"] = coefficients.reshape(mixture.labels.classes, -1)
        return pymc.to_point(values)

    here, there = centre + 0.05 * rng.normal(size=(2, kernel.size))
    ours = kernel.evaluate(kernel.from_free(np.array([here, there])))
    theirs = pymc.evaluate(np.array([in_pymc(here), in_pymc(there)]))
    np.testing.assert_allclose(ours[0], theirs[0], rtol=1e-10)
    np.testing.assert_allclose(
        np.diff(ours[1]), np.diff(theirs[1]), atol=1e-8
    )  # but for a constant

    # The chain rule takes PyTensor's gradient to the kernel's coordinates.
    steps = 1e-6 * np.eye(kernel.size)
    jacobian = np.array([in_pymc(here + step) - in_pymc(here - step) for step in steps]) / 2e-6
    np.testing.assert_allclose(ours[2][0], jacobian @ theirs[2][0], rtol=1e-5, atol=1e-5)

    if mixture.density.is_likelihood:
        draws = kernel.params(kernel.from_free(here[None]))
        both = (
            definition.engine.log_terms(draws),
            GraphTerms(mixture, definition.fitted_table, draws, None),
        )
        fast, plain = (x.by_row(lambda c: softmax(c.joint(), (1, 2)).sum((0, 1))) for x in both)
        np.testing.assert_allclose(fast, plain, atol=1e-9)
        if mixture.labels.by_row:
            fast, plain = (x.by_row(lambda c: c.row_terms[0, 0]) for x in both)
            np.testing.assert_allclose(fast, plain, atol=1e-7)


@pytest.mark.parametrize("goal", ["likelihood", "mode"])
def test_a_maximum_integrates_the_group_effects_out_as_the_pymc_model_does(goal):
    definition = definition_of("noise by")
    kernel, pymc = (run.make_objective(definition, goal, engine) for engine in ("auto", "pymc"))
    rng = np.random.default_rng(0)
    centre = kernel.to_free(kernel.pack(run.starting_points(definition, 1, rng))[0])
    here, there = centre + 0.3 * rng.normal(size=(2, kernel.size))

    def in_pymc(free):
        return pymc.value_and_gradient(pymc.pack(kernel.unpack(kernel.from_free(free[None])))[0])[0]

    value, gradient = kernel.value_and_gradient(here)
    fall = value - kernel.value_and_gradient(there)[0]
    assert fall == pytest.approx(in_pymc(here) - in_pymc(there), abs=1e-7)
    step = 1e-5 * (there - here)
    assert 2 * step @ gradient == pytest.approx(in_pymc(here + step) - in_pymc(here - step), 1e-5)
