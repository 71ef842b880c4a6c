"""Seeded simulators of the papers' designs, for examples, tests and studies.

Each returns the table that a user would have, and the hidden truth. Features are named x1, x2 and
so on, and classes a, b and so on. A seed's table is quoted in tests and in the manual, so the order
in which random numbers are drawn must not change.
"""

from __future__ import annotations

from collections.abc import Sequence
from string import ascii_lowercase
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, draw_categories
from bayeslabels.errors import InputError, check_choice, check_count


class UnitDesign(NamedTuple):
    """One of the designs of Di Zio, Guarnera & Rocci, in which the logs are skew-t."""

    scale: float  # multiplies UNIT_DISPERSION
    tail_df: float  # degrees of freedom, which are infinite for normal tails
    shape: tuple[int, int]  # skews each of the two columns
    factor: int  # what an error multiplies a value by


# That paper's designs, and what they have in common. A pattern has 1 for a column with an error.
UNIT_DESIGNS = {
    "S0": UnitDesign(scale=1.0, tail_df=np.inf, shape=(0, 0), factor=1000),
    "T0": UnitDesign(scale=1.0, tail_df=5.0, shape=(0, 0), factor=1000),
    "T1": UnitDesign(scale=2.5, tail_df=5.0, shape=(20, 0), factor=1000),
    "T2": UnitDesign(scale=10.0, tail_df=5.0, shape=(10, 50), factor=100),
}
UNIT_LOCATION = np.array([-2.5, -2.6])
UNIT_DISPERSION = np.array([[3.040, 2.698], [2.698, 2.880]])
UNIT_PATTERNS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
UNIT_PROPORTIONS = np.array([0.5, 0.1, 0.1, 0.3])


def simulate_uncertain_labels(
    rows: int = 1000,
    features: int = 4,
    classes: int = 3,
    *,
    epsilon: Any = 0.1,
    distance: float = 3.0,
    proportions: Any = None,
    seed: int = 0,
) -> tuple[pd.DataFrame, pd.Series]:
    """Draw rows with some wrong labels from Lichtenstein & Schwager's model.

    The label is drawn first, then the true class given the label, and then the features, which
    are normal around the true class's mean with unit covariance.

    Parameters
    ----------
    rows : int, default 1000
        Number of rows.
    features : int, default 4
        Number of numeric features.
    classes : int, default 3
        Number of classes.
    epsilon : float, sequence or matrix, default 0.1
        The error rate: the probability that a row's true class differs from its given label. Give
        one rate for all labels, or one for each. Or give the whole matrix of P(true class | given
        label), with a row for each label.
    distance : float, default 3
        Mahalanobis distance between the class means.
    proportions : sequence of float, optional
        The probability of each label. They are equal by default.
    seed : int, default 0
        Seed of the random numbers.

    Returns
    -------
    table : DataFrame
        The columns x1, x2, ... and `label`.
    truth : Series
        Each row's true class.

    Examples
    --------
    >>> import bayeslabels as bl
    >>> rows, truth = bl.datasets.simulate_uncertain_labels(1000, features=2, epsilon=0.2)
    >>> list(rows.columns)
    ['x1', 'x2', 'label']
    >>> round(float((rows["label"] != truth).mean()), 1)
    0.2
    """
    rng = np.random.default_rng(seed)
    means = class_means(classes, features, distance)
    true_given_label = noise_matrix(epsilon, classes)

    labels = rng.choice(classes, check_count("rows", rows), p=proportions)
    true_classes = draw_categories(true_given_label[labels], rng)
    values = means[true_classes] + rng.normal(size=(rows, features))

    table = named_columns(values).assign(label=class_names(classes)[labels])
    return table, named_truth(true_classes, classes)


def simulate_partial_labels(
    labelled: int = 40,
    unlabelled: int = 200,
    features: int = 4,
    classes: int = 2,
    *,
    distance: float = 3.0,
    proportions: Any = None,
    seed: int = 0,
) -> tuple[pd.DataFrame, pd.Series]:
    """Draw labelled and unlabelled rows from McLachlan & Ganesalingam's design.

    Each class is normal with unit covariance. Two classes have the mean (distance / 2, 0, ...) and
    its negative.

    Parameters
    ----------
    labelled : int, default 40
        Number of rows with a label. They come first, and are split evenly over the classes.
    unlabelled : int, default 200
        Number of rows without a label.
    features : int, default 4
        Number of numeric features.
    classes : int, default 2
        Number of classes.
    distance : float, default 3
        Mahalanobis distance between the class means.
    proportions : sequence of float, optional
        The probability of each class among the unlabelled rows. They are equal by default.
    seed : int, default 0
        Seed of the random numbers.

    Returns
    -------
    table : DataFrame
        The columns x1, x2, ... and `label`, which is either right or missing.
    truth : Series
        Each row's true class.

    Examples
    --------
    >>> import bayeslabels as bl
    >>> rows, truth = bl.datasets.simulate_partial_labels(labelled=20, unlabelled=200)
    >>> rows["label"].value_counts(dropna=False).to_dict()
    {nan: 200, 'a': 10, 'b': 10}
    """
    rng = np.random.default_rng(seed)
    means = class_means(classes, features, distance)

    labelled_classes = np.arange(labelled) % classes
    unlabelled_classes = rng.choice(classes, unlabelled, p=proportions)
    true_classes = np.r_[labelled_classes, unlabelled_classes]
    values = means[true_classes] + rng.normal(size=(len(true_classes), features))

    truth = named_truth(true_classes, classes)
    table = named_columns(values).assign(label=truth.where(truth.index < labelled))
    return table, truth


def simulate_latent_classes(
    rows: int | Sequence[int] = 1000,
    item_probabilities: Any = ((0.2,) * 6, (0.6,) * 6),
    *,
    proportions: Any = None,
    seed: int = 0,
) -> tuple[pd.DataFrame, pd.Series]:
    """Draw answers of 0 or 1 to some items, which are independent within each latent class.

    Parameters
    ----------
    rows : int or sequence of int, default 1000
        Number of rows in all, or in each class.
    item_probabilities : (class, item) matrix, default ((0.2,) * 6, (0.6,) * 6)
        The probability of a 1. The default is Kim & Jung's pair 2: six items, each with 0.2 in one
        class and 0.6 in the other.
    proportions : sequence of float, optional
        The probability of each class, if `rows` is a total. They are equal by default.
    seed : int, default 0
        Seed of the random numbers.

    Returns
    -------
    table : DataFrame
        The items x1, x2, ... and no label.
    truth : Series
        Each row's true class.

    Examples
    --------
    >>> import bayeslabels as bl
    >>> p_yes = [[0.1, 0.2, 0.3], [0.9, 0.8, 0.7]]  # by class and item
    >>> answers, truth = bl.datasets.simulate_latent_classes(5000, p_yes)
    >>> answers.groupby(truth).mean().round(1)
            x1   x2   x3
    truth
    a      0.1  0.2  0.3
    b      0.9  0.8  0.7
    """
    rng = np.random.default_rng(seed)
    probabilities = np.asarray(item_probabilities, float)
    n_classes, n_items = probabilities.shape

    if np.ndim(rows) == 0:
        true_classes = rng.choice(np.arange(n_classes), rows, p=proportions)
    else:
        true_classes = np.repeat(np.arange(n_classes), rows)
    answers = rng.random((len(true_classes), n_items)) < probabilities[true_classes]

    return named_columns(answers.astype(int)), named_truth(true_classes, n_classes)


def simulate_two_groups(
    rows: int = 200, features: int = 2, *, distance: float = 2.0, skew: float = 0.5, seed: int = 0
) -> tuple[pd.DataFrame, pd.Series]:
    """Draw two groups whose features are not normal, the case that Takane's method is for.

    Each feature is its group's location plus (exp(skew z) - 1) / skew, for a standard normal z.

    Parameters
    ----------
    rows : int, default 200
        Number of rows. They alternate between the groups.
    features : int, default 2
        Number of numeric features.
    distance : float, default 2
        Distance between the groups' locations.
    skew : float, default 0.5
        How skewed the features are. With 0 they are normal.
    seed : int, default 0
        Seed of the random numbers.

    Returns
    -------
    table : DataFrame
        The columns x1, x2, ... and `label`, which is always right.
    truth : Series
        Each row's true class.

    Examples
    --------
    >>> import bayeslabels as bl
    >>> rows, truth = bl.datasets.simulate_two_groups(2000, distance=2, skew=0.5)
    >>> rows.groupby("label")["x1"].median().round().to_dict()
    {'a': 1.0, 'b': -1.0}
    """
    rng = np.random.default_rng(seed)
    locations = class_means(2, features, distance)
    true_classes = np.arange(rows) % 2

    noise = rng.normal(size=(rows, features))
    if skew:
        noise = np.expm1(skew * noise) / skew

    truth = named_truth(true_classes, 2)
    table = named_columns(locations[true_classes] + noise).assign(label=truth)
    return table, truth


def simulate_unit_errors(
    rows: int = 1000, design: str = "S0", *, seed: int = 0
) -> tuple[pd.DataFrame, pd.Series]:
    """Draw two amounts with errors of units, from a design of Di Zio, Guarnera & Rocci.

    Half of the rows have an error in one amount or in both.

    Parameters
    ----------
    rows : int, default 1000
        Number of rows.
    design : {"S0", "T0", "T1", "T2"}, default "S0"
        The logs of the amounts are normal (S0), Student (T0) or skew-t (T1, T2), with 5 degrees
        of freedom. An error multiplies an amount by 1000, or in T2 by 100.
    seed : int, default 0
        Seed of the random numbers.

    Returns
    -------
    table : DataFrame
        The amounts as reported, x1 and x2.
    truth : Series
        Each row's pattern of errors, as `UnitErrors` names it.

    Examples
    --------
    >>> import bayeslabels as bl
    >>> amounts, truth = bl.datasets.simulate_unit_errors(1000)
    >>> truth.value_counts(normalize=True).sort_index().round(1).to_dict()
    {'none': 0.5, 'x1 x1000': 0.1, 'x1 x1000, x2 x1000': 0.3, 'x2 x1000': 0.1}
    """
    check_choice("design", design, UNIT_DESIGNS)
    rng = np.random.default_rng(seed)
    factor = UNIT_DESIGNS[design].factor

    amounts = np.exp(UNIT_LOCATION + draw_skew_t(UNIT_DESIGNS[design], rows, rng))
    patterns = rng.choice(len(UNIT_PATTERNS), rows, p=UNIT_PROPORTIONS)
    reported = amounts * float(factor) ** UNIT_PATTERNS[patterns]

    names = ["none", f"x2 x{factor}", f"x1 x{factor}", f"x1 x{factor}, x2 x{factor}"]
    truth = pd.Series(np.array(names, object)[patterns], name="truth")
    return named_columns(reported), truth


def simulate_annotators(
    items: int = 500,
    accuracy: Any = (0.9, 0.8, 0.7, 0.7, 0.6),
    classes: int = 3,
    *,
    votes: int | None = None,
    seed: int = 0,
) -> tuple[pd.DataFrame, pd.Series]:
    """Draw several annotators' votes from Dawid & Skene's model.

    The classes are equally likely, and a wrong vote names any other class with equal probability.

    Parameters
    ----------
    items : int, default 500
        Number of items.
    accuracy : sequence of float, default (0.9, 0.8, 0.7, 0.7, 0.6)
        Each annotator's probability of voting for the true class.
    classes : int, default 3
        Number of classes.
    votes : int, optional
        How many annotators, chosen at random, vote on each item. By default all do.
    seed : int, default 0
        Seed of the random numbers.

    Returns
    -------
    table : DataFrame
        A row for each vote, with the columns `item`, `annotator` and `label`.
    truth : Series
        The true class, by item.

    Examples
    --------
    >>> import bayeslabels as bl
    >>> votes, truth = bl.datasets.simulate_annotators(1000, accuracy=[0.9, 0.6])
    >>> is_right = votes["label"] == votes["item"].map(truth)
    >>> is_right.groupby(votes["annotator"]).mean().round(1).to_dict()
    {'annotator 1': 0.9, 'annotator 2': 0.6}
    """
    check_count("classes", classes, least=2)
    check_count("items", items)
    if votes is not None:
        check_count("votes", votes)
    rng = np.random.default_rng(seed)
    accuracy = np.ravel(accuracy)

    true_classes = rng.integers(classes, size=items)
    shuffled_annotators = rng.random((items, len(accuracy))).argsort(axis=1)
    annotators = np.sort(shuffled_annotators[:, :votes])  # (item, vote)

    is_wrong = rng.random(annotators.shape) > accuracy[annotators]
    shifts = rng.integers(1, classes, annotators.shape)
    labels = (true_classes[:, None] + np.where(is_wrong, shifts, 0)) % classes

    table = pd.DataFrame(
        {
            "item": np.arange(items).repeat(annotators.shape[1]),
            "annotator": [f"annotator {index + 1}" for index in annotators.ravel()],
            "label": class_names(classes)[labels.ravel()],
        }
    )
    return table, named_truth(true_classes, classes).rename_axis("item")


def flip_labels(labels: Any, share: float, seed: int = 0) -> pd.Series:
    """Make some labels wrong at random, to see whether an audit finds them.

    Parameters
    ----------
    labels : Series or sequence
        The right labels. They are copied, and missing ones stay missing.
    share : float
        The fraction of the labels to make wrong, from 0 to 1.
    seed : int, default 0
        Seed of the random numbers.

    Returns
    -------
    Series
        A copy, in which each chosen label names one of the other classes, with equal probability.

    Examples
    --------
    >>> import bayeslabels as bl
    >>> species = bl.datasets.penguins()["species"]
    >>> given = bl.datasets.flip_labels(species, 0.1)
    >>> int((given != species).sum()), len(species)
    (34, 344)
    """
    if not 0 <= share <= 1:
        raise InputError(f"share={share!r} is not usable. Give a number from 0 to 1.")
    flipped = pd.Series(labels).copy()
    rng = np.random.default_rng(seed)
    codes, classes = pd.factorize(flipped, sort=True)
    if len(classes) < 2:
        raise InputError("The labels have fewer than two classes, so none can be flipped.")

    labelled = np.flatnonzero(codes >= 0)
    chosen = rng.choice(labelled, round(share * len(labelled)), replace=False)
    shifts = rng.integers(1, len(classes), len(chosen))
    flipped.iloc[chosen] = classes[(codes[chosen] + shifts) % len(classes)]
    return flipped


# Parts of the simulators


def class_means(classes: int, features: int, distance: float) -> Array:
    """Return (class, feature) means that lie around the origin, `distance` apart.

    They are the corners of a regular simplex. If there are too few features for one, they lie on
    a line, and only neighbours are that far apart.
    """
    means = np.zeros((check_count("classes", classes, least=2), check_count("features", features)))
    if features < classes - 1:
        means[:, 0] = distance * ((classes - 1) / 2 - np.arange(classes))
        return means

    for axis in range(classes - 1):  # Helmert's contrasts: each sets a class against those before
        contrast = np.array([1.0] * (axis + 1) + [-(axis + 1.0)])
        means[: axis + 2, axis] = distance * contrast / np.linalg.norm(contrast) / np.sqrt(2)
    return means


def noise_matrix(epsilon: Any, classes: int) -> Array:
    """Turn error rates into P(true class | label), with errors spread evenly. A matrix passes."""
    rates = np.asarray(epsilon, float)
    if rates.ndim >= 2:
        return rates
    rates = rates[..., None]
    return np.where(np.eye(classes, dtype=bool), 1 - rates, rates / (classes - 1))


def draw_skew_t(design: UnitDesign, rows: int, rng: np.random.Generator) -> Array:
    """Draw (row, 2) values from a design's skew-t distribution, at location zero.

    Azzalini's construction flips the sign of a normal draw, with a probability that depends on the
    draw. Dividing by the root of a chi-squared over its degrees of freedom gives the heavy tails.
    """
    dispersion = design.scale * UNIT_DISPERSION
    normal = rng.multivariate_normal([0, 0], dispersion, rows, method="cholesky")
    standardised = normal / np.sqrt(np.diag(dispersion))
    keeps_sign = rng.normal(size=rows) < standardised @ design.shape
    values = np.where(keeps_sign[:, None], normal, -normal)

    if np.isfinite(design.tail_df):
        values /= np.sqrt(rng.chisquare(design.tail_df, (rows, 1)) / design.tail_df)
    return values


def class_names(count: int) -> Array:
    """Name classes a, b, c and so on, or c000, c001 and so on if the letters would run out."""
    if count <= len(ascii_lowercase):
        return np.array(list(ascii_lowercase[:count]), object)
    return np.array([f"c{index:03}" for index in range(count)], object)


def named_truth(true_classes: Array, count: int) -> pd.Series:
    """Turn indices into `count` classes into the Series of names that a simulator returns."""
    return pd.Series(class_names(count)[true_classes], name="truth")


def named_columns(values: Array) -> pd.DataFrame:
    """Make a frame of (row, feature) values, with the columns x1, x2 and so on."""
    names = [f"x{index + 1}" for index in range(values.shape[1])]
    return pd.DataFrame(values, columns=names)
