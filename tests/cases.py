"""One small simulated case for each combination of parts."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import bayeslabels as bl
from bayeslabels import datasets


@dataclass(frozen=True)
class Case:
    model: type
    simulate: Callable
    options: dict = field(default_factory=dict)
    regularize: bool = False  # tries the priors; a regression under noise has no maximum without


def with_gaps(simulate, fraction=0.04):
    def gapped():
        rows, truth = simulate()
        rng = np.random.default_rng(0)
        return rows.mask(rng.random(rows.shape) < fraction), truth

    return gapped


def noisy(**options):
    return lambda: datasets.simulate_uncertain_labels(200, 2, 3, distance=4, **options)


def mixed():
    rows, truth = noisy()()
    hint = (truth == "a") ^ (np.random.default_rng(0).random(len(rows)) < 0.3)
    return rows.assign(hint=hint.map({True: "yes", False: "no"})), truth


def awkward_table():
    """Gaps, a text column, unlabelled and trusted rows, weights and unlike scales."""
    rows, truth = datasets.simulate_uncertain_labels(300, 3, seed=2)
    rng = np.random.default_rng(0)
    rows["x2"] = 500 * rows["x2"] + 100 * rows["x1"] + 7000
    rows["colour"] = np.where((truth == "a") ^ (rng.random(300) < 0.3), "red", "blue")
    for name in ("x1", "x3", "colour", "label"):
        rows[name] = rows[name].mask(rng.random(300) < 0.05)
    rows["count"] = rng.integers(0, 4, 300)
    rows["checked"] = rows["label"].notna() & (rng.random(300) < 0.1)
    return rows, truth


def counts():
    """Three classes of two counts, with gaps, a text column, and a tenth of the labels wrong."""
    rng = np.random.default_rng(0)
    truth = pd.Series(rng.choice(list("abc"), 200))
    rates = truth.map({"a": [2, 12], "b": [12, 2], "c": [20, 20]}).tolist()
    rows = pd.DataFrame(rng.poisson(rates), columns=["calls", "visits"]).astype(float)
    rows["hint"] = np.where((truth == "a") ^ (rng.random(200) < 0.3), "yes", "no")
    rows = rows.mask(rng.random(rows.shape) < 0.04)
    return rows.assign(label=datasets.flip_labels(truth, 0.1, seed=1)), truth


def grades(rows=600, levels=4, rate=0.15, seed=0):
    """Ordered classes along a line. Four errors in five are of one step."""
    rng = np.random.default_rng(seed)
    names = np.array(["none", "mild", "moderate", "severe"])
    true = rng.integers(levels, size=rows)
    distances = np.abs(true[:, None] - np.arange(levels))
    near, far = (x / x.sum(axis=1, keepdims=True) for x in (distances == 1, distances > 1))
    probabilities = (1 - rate) * (distances == 0) + rate * (0.8 * near + 0.2 * far)
    given = [rng.choice(levels, p=p) for p in probabilities]
    table = pd.DataFrame(rng.normal(3.5 * true[:, None], 1, (rows, 2))).add_prefix("x")
    return table.assign(label=pd.Categorical(names[given], names, True)), pd.Series(names[true])


def partial():
    return datasets.simulate_partial_labels(30, 150, 2, 3, distance=4)


def items(labelled=0, count=6):
    def simulate():
        rows, truth = datasets.simulate_latent_classes(300, [[0.15] * count, [0.8] * count])
        return rows.assign(label=truth[:labelled]) if labelled else rows, truth

    return simulate


def groups():
    return datasets.simulate_two_groups(150, distance=2.5)


def units(design):
    return lambda: datasets.simulate_unit_errors(300, design)


def accounts(rows=150, columns=6, factor=1000, rate=0.05, spread=0.3):
    """Related columns with slips in single cells, and a few rows that are wrong throughout."""
    rng = np.random.default_rng(0)
    logs = 5 + rng.normal(size=(rows, 1)) + spread * rng.normal(size=(rows, columns))
    wrong = ((rng.random((rows, columns)) < 2 * rate) & (rng.random((rows, 1)) < 0.5)) | (
        rng.random((rows, 1)) < rate
    )
    table = pd.DataFrame(np.exp(logs) * float(factor) ** wrong).add_prefix("c")
    names = [", ".join(f"c{k} x{factor}" for k in np.flatnonzero(row)) or "none" for row in wrong]
    return table, pd.Series(names)


def balanced(rows=150, seed=0):
    """Two parts and their total, with a factor of 10 in 5% of the cells."""
    rng = np.random.default_rng(seed)
    parts = np.exp(7 + rng.normal(size=(rows, 1)) + rng.normal([0, -1], 0.6, (rows, 2))).round()
    table = pd.DataFrame(np.c_[parts, parts.sum(axis=1)], columns=["sales", "other", "total"])
    wrong = rng.random(table.shape) < 0.05
    names = [", ".join(f"{name} x10" for name in table.columns[row]) or "none" for row in wrong]
    return table * 10.0**wrong, pd.Series(names)


BALANCES = ["sales + other == total", "sales <= total"]
LABEL = {"label": "label"}
CASES = {
    "uncertain": Case(bl.UncertainLabels, noisy(), LABEL),
    "uncertain, no errors": Case(bl.UncertainLabels, noisy(epsilon=0, seed=2), LABEL),  # ends at 0
    "uncertain, matrix": Case(bl.UncertainLabels, noisy(), LABEL | {"noise": "matrix"}),
    "uncertain, known": Case(bl.UncertainLabels, noisy(), LABEL | {"epsilon": 0.1}, True),
    "student, mixed with gaps": Case(
        bl.UncertainLabels, with_gaps(mixed), LABEL | {"density": "student", "noise": "per_class"}
    ),
    "per-class covariance": Case(
        bl.UncertainLabels, noisy(), LABEL | {"covariance": "per_class"}, True
    ),
    "diagonal": Case(bl.UncertainLabels, with_gaps(mixed), LABEL | {"covariance": "diagonal"}),
    "logistic": Case(bl.UncertainLabels, with_gaps(mixed), LABEL | {"density": "logistic"}, True),
    "logistic, matrix": Case(
        bl.UncertainLabels, noisy(), LABEL | {"density": "logistic", "noise": "matrix"}, True
    ),
    "flips": Case(
        bl.UncertainLabels,
        with_gaps(noisy()),
        LABEL | {"direction": "label_given_true", "noise": "per_class"},
    ),
    "ordinal": Case(bl.UncertainLabels, lambda: grades(200), LABEL | {"noise": "ordinal"}),
    "partial": Case(bl.PartialLabels, partial, LABEL),
    "partial, mixture": Case(bl.PartialLabels, partial, LABEL | {"sampling": "mixture"}),
    "latent": Case(bl.LatentClasses, with_gaps(items()), {"classes": 2}),
    "latent, some labels": Case(
        bl.LatentClasses, items(60), LABEL | {"priors": {"items": 2}}, True
    ),
    "latent, labels as a start": Case(
        bl.LatentClasses, items(300), LABEL | {"use_labels": "start"}
    ),
    "full table": Case(bl.LatentClasses, with_gaps(items(200, 3)), LABEL | {"order": "full"}),
    "profile": Case(bl.OptimalClassifier, groups, LABEL),
    "profile, quadratic ridge": Case(
        bl.OptimalClassifier, groups, LABEL | {"degree": 2, "ridge": 2}
    ),
    "probit": Case(bl.OptimalClassifier, groups, LABEL | {"likelihood": "probit"}),
    "units": Case(bl.UnitErrors, with_gaps(units("S0"))),
    "units, two components": Case(bl.UnitErrors, units("T1"), {"components": 2}),
    "units, shared": Case(
        bl.UnitErrors, units("T1"), {"components": 2, "covariance": "shared"}, True
    ),
    "units, independent": Case(bl.UnitErrors, units("S0"), {"pattern_prior": "independent"}),
    "units, skew-t": Case(bl.UnitErrors, with_gaps(units("T1")), {"density": "skew_t"}),
    "units, rules": Case(bl.UnitErrors, with_gaps(balanced), {"factor": 10, "rules": BALANCES}),
    "units, pruned": Case(bl.UnitErrors, accounts),
}
CORE = ["units", "units, pruned", "uncertain", "logistic", "partial", "latent", "profile", "probit"]


def build(name):
    case = CASES[name]
    rows, truth = case.simulate()
    return case.model(rows, **case.options), rows, truth
