"""Seeded simulators of the papers' designs. Each returns the table and the hidden truth."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, draw_categories
from bayeslabels.errors import InputError, check_choice, check_count


def class_names(count: int) -> Array:
    """Name classes a, b, c and so on."""
    names = [chr(97 + k) if count <= 26 else f"c{k:03}" for k in range(count)]
    return np.array(names, object)


def named_columns(values: Array) -> pd.DataFrame:
    """Name columns x1, x2 and so on."""
    return pd.DataFrame(values, columns=[f"x{number + 1}" for number in range(values.shape[1])])


def class_means(classes: int, features: int, distance: float) -> Array:
    """Put the means `distance` apart: at a simplex's corners if it fits, or else on a line."""
    means = np.zeros((check_count("classes", classes, 2), check_count("features", features)))
    if features < classes - 1:
        means[:, 0] = distance * ((classes - 1) / 2 - np.arange(classes))
    for axis in range(classes - 1 if features >= classes - 1 else 0):
        contrast = np.array([1.0] * (axis + 1) + [-(axis + 1.0)])
        means[: axis + 2, axis] = distance * contrast / np.linalg.norm(contrast) / np.sqrt(2)
    return means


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
    """Draw from Lichtenstein & Schwager's model, with unit covariance.

    Parameters
    ----------
    epsilon : number, one for each label, or a (label, true class) matrix
        P(true class differs | given label).
    distance : float
        Mahalanobis distance between the class means.
    proportions : sequence, optional
        The labels' shares. Equal by default.

    Returns
    -------
    table, truth
        Columns x1, x2, ... and `label`; and each row's true class.
    """
    rng, means = np.random.default_rng(seed), class_means(classes, features, distance)
    matrix, same = np.asarray(epsilon, float), np.eye(classes)
    if matrix.ndim < 2:
        matrix = (1 - matrix[..., None]) * same + matrix[..., None] * (1 - same) / (classes - 1)
    given = rng.choice(classes, check_count("rows", rows), p=proportions)
    true, names = draw_categories(matrix[given], rng), class_names(classes)
    table = named_columns(means[true] + rng.normal(size=(rows, features)))
    return table.assign(label=names[given]), pd.Series(names[true], name="truth")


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
    """Draw from McLachlan & Ganesalingam's design, with unit covariance.

    The labelled rows are split evenly over the classes, and the others follow `proportions`. Two
    classes have means (distance / 2, 0, ...) and its negative. Returns the table and the truth.
    """
    rng, means = np.random.default_rng(seed), class_means(classes, features, distance)
    true = np.r_[np.arange(labelled) % classes, rng.choice(classes, unlabelled, p=proportions)]
    table = named_columns(means[true] + rng.normal(size=(len(true), features)))
    truth = pd.Series(class_names(classes)[true], name="truth")
    return table.assign(label=truth.where(truth.index < labelled)), truth


def simulate_latent_classes(
    rows: int | Sequence[int] = 1000,
    item_probabilities: Any = ((0.2,) * 6, (0.6,) * 6),
    *,
    proportions: Any = None,
    seed: int = 0,
) -> tuple[pd.DataFrame, pd.Series]:
    """Draw independent 0/1 items from (class, item) probabilities: by default Kim & Jung's pair 2.

    `rows` is a total, or a size for each class. Returns the items and the truth.
    """
    rng, chances = np.random.default_rng(seed), np.asarray(item_probabilities, float)
    every = np.arange(len(chances))
    true = np.repeat(every, rows) if np.ndim(rows) else rng.choice(every, rows, p=proportions)
    items = (rng.random((len(true), chances.shape[1])) < chances[true]).astype(int)
    return named_columns(items), pd.Series(class_names(len(chances))[true], name="truth")


def simulate_two_groups(
    rows: int = 200, features: int = 2, *, distance: float = 2.0, skew: float = 0.5, seed: int = 0
) -> tuple[pd.DataFrame, pd.Series]:
    """Draw two groups whose features are not normal, the case that Takane's method is for.

    Each feature is its group's mean plus (exp(skew z) - 1) / skew, for a standard normal z.
    Returns the table, whose labels are all right, and the truth.
    """
    rng, means = np.random.default_rng(seed), class_means(2, features, distance)
    true, noise = np.arange(rows) % 2, rng.normal(size=(rows, features))
    truth = pd.Series(class_names(2)[true], name="truth")
    table = named_columns(means[true] + (np.expm1(skew * noise) / skew if skew else noise))
    return table.assign(label=truth), truth


UNIT_DESIGNS: dict[str, tuple[float, float, tuple[int, int], int]] = {
    # scale of the dispersion, degrees of freedom, shape, factor
    "S0": (1.0, np.inf, (0, 0), 1000),
    "T0": (1.0, 5.0, (0, 0), 1000),
    "T1": (2.5, 5.0, (20, 0), 1000),
    "T2": (10.0, 5.0, (10, 50), 100),
}
UNIT_LOCATION = np.array([-2.5, -2.6])
UNIT_DISPERSION = np.array([[3.040, 2.698], [2.698, 2.880]])
UNIT_PATTERNS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
UNIT_SHARES = np.array([0.5, 0.1, 0.1, 0.3])


def simulate_unit_errors(
    rows: int = 1000, design: str = "S0", *, seed: int = 0
) -> tuple[pd.DataFrame, pd.Series]:
    """Draw from one of the designs of Di Zio, Guarnera & Rocci. Half of the rows have an error.

    The logs are normal (S0), Student (T0) or skew-t (T1, T2), with 5 degrees of freedom. The factor
    is 1000, or 100 in T2. Returns the table, and each row's pattern as `UnitErrors` names it.
    """
    check_choice("design", design, UNIT_DESIGNS)
    (scale, tail_df, shape, factor), rng = UNIT_DESIGNS[design], np.random.default_rng(seed)
    dispersion = scale * UNIT_DISPERSION
    normal = rng.multivariate_normal([0, 0], dispersion, rows, method="cholesky")
    kept = rng.normal(size=rows) < normal / np.sqrt(np.diag(dispersion)) @ shape
    logs = np.where(kept[:, None], normal, -normal)  # Azzalini's skew-normal
    if np.isfinite(tail_df):
        logs /= np.sqrt(rng.chisquare(tail_df, (rows, 1)) / tail_df)
    pattern = rng.choice(4, rows, p=UNIT_SHARES)
    names = np.array(
        ["none", f"x2 x{factor}", f"x1 x{factor}", f"x1 x{factor}, x2 x{factor}"], object
    )
    values = np.exp(UNIT_LOCATION + logs) * float(factor) ** UNIT_PATTERNS[pattern]
    return named_columns(values), pd.Series(names[pattern], name="truth")


def simulate_annotators(
    items: int = 500,
    accuracy: Any = (0.9, 0.8, 0.7, 0.7, 0.6),
    classes: int = 3,
    *,
    votes: int | None = None,
    seed: int = 0,
) -> tuple[pd.DataFrame, pd.Series]:
    """Draw a long table of votes from Dawid & Skene's model, and the items' true classes.

    There is an annotator for each `accuracy`. An item gets so many `votes`, by default everyone's.
    """
    rng, accuracy, names = np.random.default_rng(seed), np.ravel(accuracy), class_names(classes)
    true = rng.integers(check_count("classes", classes, 2), size=check_count("items", items))
    panels = rng.random((items, len(accuracy))).argsort(axis=1)
    who = np.sort(panels[:, : None if votes is None else check_count("votes", votes)])
    slips = (rng.random(who.shape) > accuracy[who]) * rng.integers(1, classes, who.shape)
    columns = {
        "item": np.arange(items).repeat(who.shape[1]),
        "annotator": [f"annotator {number + 1}" for number in who.ravel()],
        "label": names[(true[:, None] + slips).ravel() % classes],
    }
    return pd.DataFrame(columns), pd.Series(names[true], name="truth").rename_axis("item")


def flip_labels(labels: Any, share: float, seed: int = 0) -> pd.Series:
    """Return a copy of the labels in which `share` of them, at random, name another class."""
    if not 0 <= share <= 1:
        raise InputError(f"share={share!r} is not usable. Give a number from 0 to 1.")
    flipped, rng = pd.Series(labels).copy(), np.random.default_rng(seed)
    codes, classes = pd.factorize(flipped, sort=True)
    if len(classes) < 2:
        raise InputError("The labels have fewer than two classes, so none can be flipped.")
    labelled = np.flatnonzero(codes >= 0)
    chosen = rng.choice(labelled, round(share * len(labelled)), replace=False)
    others = (codes[chosen] + rng.integers(1, len(classes), len(chosen))) % len(classes)
    flipped.iloc[chosen] = classes[others]
    return flipped
