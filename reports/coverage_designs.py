"""Tables from each model at fixed parameters, simulated in plain NumPy, with those parameters.

Each design takes a random generator, and returns the model and its true values by name.
"""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, ndtr, softmax

import bayeslabels as bl
from bayeslabels.arrays import draw_categories
from bayeslabels.datasets.simulate import UNIT_PATTERNS, named_columns

ROWS = 400
SHARES = np.array([0.5, 0.3, 0.2])
MEANS = np.array([[0.0, 0.0], [3.0, 0.5], [1.0, 3.5]])
COVARIANCE = np.array([[1.0, 0.3], [0.3, 1.0]])
ITEMS = np.array([[0.85, 0.8, 0.75, 0.9, 0.7, 0.8], [0.2, 0.3, 0.15, 0.25, 0.3, 0.1]])
UNEVEN_NOISE = np.array([[0.9, 0.07, 0.03], [0.1, 0.85, 0.05], [0.04, 0.04, 0.92]])


def even_noise(rates, classes=3):
    """Give the matrix whose errors go to every other class alike."""
    rates = np.broadcast_to(rates, classes)[:, None]
    return np.where(np.eye(classes), 1 - rates, rates / (classes - 1))


def normal_rows(rng, classes):
    return MEANS[classes] + rng.multivariate_normal([0, 0], COVARIANCE, len(classes))


def noise_values(joint):
    """Give all that a result says of a (label, class) table of probabilities."""
    return {
        "error_rate": 1 - np.trace(joint),
        "proportions": joint.sum(axis=0),
        "true_given_label": joint / joint.sum(axis=1, keepdims=True),
        "label_given_true": (joint / joint.sum(axis=0)).T,
    }


def uncertain(rng, matrix=None, density="gaussian", **options):
    """The paper's design: the labels' counts are fixed, and each label has a chance of a class."""
    matrix = even_noise(0.1) if matrix is None else matrix
    given = np.repeat(range(3), (ROWS * SHARES).astype(int))
    classes = draw_categories(matrix[given], rng)
    rows = normal_rows(rng, classes)
    if density == "student":
        scales = np.sqrt(rng.chisquare(4, (ROWS, 1)) / 4)
        rows = MEANS[classes] + (rows - MEANS[classes]) / scales
    model = bl.UncertainLabels(rows, given, density=density, **options)
    truth = noise_values(SHARES[:, None] * matrix) | {"means": MEANS, "covariance": COVARIANCE}
    if not options:
        truth["epsilon"] = 0.1
    if not options and density == "gaussian":
        densities = [stats.multivariate_normal(mean, COVARIANCE).pdf(rows) for mean in MEANS]
        joint = matrix[given] * np.transpose(densities)
        truth["probability_interval()"] = joint / joint.sum(axis=1, keepdims=True)
        truth["review()"] = 1 - truth["probability_interval()"][range(ROWS), given]
    return model, truth


def few_errors(rng):
    model, truth = uncertain(rng, even_noise(0.02), noise="common")
    return model, {"epsilon": 0.02, "true_given_label": truth["true_given_label"]}


def per_class(rng):
    rates = np.array([0.05, 0.15, 0.1])
    model, truth = uncertain(rng, even_noise(rates), noise="per_class")
    return model, truth | {"epsilon": rates}


def ordinal(rng):
    steps = np.abs(np.subtract.outer(range(4), range(4)))
    near, far = (x / x.sum(axis=1, keepdims=True) for x in (steps == 1, steps > 1))
    matrix = 0.85 * np.eye(4) + 0.15 * (0.75 * near + 0.25 * far)
    classes = rng.integers(4, size=ROWS)
    rows = rng.normal(size=(ROWS, 2)) + 3 * classes[:, None] / np.sqrt(2)
    model = bl.UncertainLabels(rows, draw_categories(matrix[classes], rng), noise="ordinal")
    return model, {"epsilon": 0.15, "one_step_share": 0.75}


def logistic(rng):
    rows = rng.normal(size=(2 * ROWS, 2))
    coefficients = np.array([[-0.25, -1.5, 0.75], [0.25, 1.5, -0.75]])
    scores = np.c_[np.ones(len(rows)), rows] @ coefficients.T
    classes = draw_categories(softmax(scores, axis=1), rng)
    model = bl.UncertainLabels(rows, classes ^ (rng.random(len(rows)) < 0.1), density="logistic")
    return model, {"epsilon": 0.1, "coefficients": coefficients}


def counts(rng):
    rates = np.array([[2.0, 9.0], [8.0, 3.0]])
    given = np.arange(ROWS) % 2
    rows = rng.poisson(rates[given ^ (rng.random(ROWS) < 0.1)])
    return bl.UncertainLabels(rows, given, density="poisson"), {"epsilon": 0.1, "rates": rates}


def clerks(rng):
    classes = rng.integers(2, size=3000)
    clerk = rng.integers(60, size=len(classes))
    effects = rng.normal(size=60)
    rates = expit(-3 + effects)
    given = classes ^ (rng.random(len(classes)) < rates[clerk])
    names = [f"clerk {number:02}" for number in clerk]
    model = bl.UncertainLabels(normal_rows(rng, classes), given, noise_by=np.array(names))
    return model, {"noise_rates()": rates, "group_effects": effects}


def partial(rng):
    classes = np.r_[np.arange(45) % 3, rng.choice(3, ROWS - 45, p=SHARES)]
    given = np.where(np.arange(ROWS) < 45, classes, np.nan)
    truth = {"proportions": SHARES, "means": MEANS, "covariance": COVARIANCE}
    return bl.PartialLabels(normal_rows(rng, classes), given), truth


def missing_labels(rng):
    classes = rng.integers(2, size=ROWS)
    rows = normal_rows(rng, classes)
    scores = [stats.multivariate_normal(mean, COVARIANCE).logpdf(rows) for mean in MEANS[:2]]
    entropy = stats.entropy(softmax(scores, axis=0), axis=0) + 1e-10
    hidden = rng.random(ROWS) < expit(2 + 0.6 * np.log(entropy))
    model = bl.PartialLabels(rows, np.where(hidden, np.nan, classes), missing_labels="uncertainty")
    return model, {"missingness": [2, 0.6], "proportions": [0.5, 0.5]}


def answers(rng, classes):
    return named_columns((rng.random((len(classes), 6)) < ITEMS[classes]).astype(int))


def latent(rng):
    model = bl.LatentClasses(answers(rng, rng.choice(2, ROWS, p=[0.7, 0.3])), classes=2)
    probabilities = np.stack([1 - ITEMS, ITEMS], axis=-1)
    return model, {"proportions": [0.7, 0.3], "item_probabilities": probabilities}


def covariates(rng):
    slopes = np.array([0.8, 0.0, -0.5])
    columns = rng.normal(size=(ROWS, 3))
    classes = (rng.random(ROWS) < expit(-1 + columns @ slopes)).astype(int)
    side = pd.DataFrame(columns, columns=["age", "income", "size"])
    model = bl.LatentClasses(answers(rng, classes), classes=2, covariates=side)
    return model, {"odds_ratios()": np.exp(slopes)}


def probit(rng):
    coefficients = np.array([0.3, 1.0, -0.5])
    rows = rng.normal(size=(ROWS // 2, 2))
    second = rng.random(len(rows)) > ndtr(coefficients[0] + rows @ coefficients[1:])
    return bl.OptimalClassifier(rows, second, likelihood="probit"), {"coefficients": coefficients}


def takane(rng, population):
    """A loss has no true parameters, so `population` is its fit to very many rows."""
    rows = bl.datasets.simulate_two_groups(100, seed=int(rng.integers(10**6)))[0]
    return bl.OptimalClassifier(rows, "label"), {"coefficients": population / np.sqrt(len(rows))}


def units(rng, density="gaussian"):
    shares = np.array([0.85, 0.05, 0.04, 0.06])
    covariance = np.array([[1.0, 0.8], [0.8, 1.0]])
    logs = rng.multivariate_normal([0, 0], covariance, ROWS)
    truth = {
        "proportions": shares,
        "error_rate": 0.15,
        "cell_error_rate": shares @ UNIT_PATTERNS,
        "means": [[5, 5]],
        "covariance": [covariance],
    }
    if density == "skew_t":
        kept = rng.normal(size=ROWS) < logs @ [2.0, 0.0]
        logs = np.where(kept[:, None], logs, -logs) / np.sqrt(rng.chisquare(6, (ROWS, 1)) / 6)
        truth |= {"slant": [[2, 0]], "tail_df": 6}
    right = np.exp(5 + logs)
    reported = right * 30.0 ** UNIT_PATTERNS[rng.choice(4, ROWS, p=shares)]
    if density == "gaussian":
        truth |= {"impact()": right.sum(axis=0), "explain()": right[:20]}
    return bl.UnitErrors(reported, factor=30, density=density), truth


def annotators(rng):
    accuracy = np.array([0.9, 0.8, 0.75, 0.7, 0.6])
    confusion = np.array([even_noise(1 - rate) for rate in accuracy])
    classes = rng.choice(3, ROWS, p=SHARES)
    votes = pd.DataFrame(draw_categories(confusion[:, classes], rng).T)
    truth = {"proportions": SHARES, "confusion": confusion, "annotators()": accuracy}
    return bl.Annotators(votes, list(votes)), truth | {"accuracy": accuracy}
