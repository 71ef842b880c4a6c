"""A latent class rule's error in a whole population: Section 4 of Kim & Jung.

The items have few levels, so the error is an exact sum over every pattern of answers. The
population is the fitted model, or one that the user describes.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.data.limits import check_limit
from bayeslabels.data.table import Table
from bayeslabels.errors import InputError
from bayeslabels.inference.align import best_orders
from bayeslabels.papers.latent_classes.bahadur import MAX_ENUMERATED, pattern_table
from bayeslabels.papers.partial_labels.linear_rule import read_prior
from bayeslabels.priors import numeric
from bayeslabels.results.base import Result
from bayeslabels.results.covariates import has_covariates
from bayeslabels.results.record import Record


class Population(NamedTuple):
    """Every pattern of answers, and how common it is."""

    patterns: Array  # the (item, pattern) codes
    joint: Array  # the (class, pattern) probabilities, which sum to one


def count_levels(table: Table) -> Array:
    """Return the number of levels of each item."""
    return np.array([len(levels) for levels in table.levels.values()])


def item_margins(record: Record, item_probabilities: Any = None) -> list[Array]:
    """Return each item's (class, level) probabilities: the user's, or else the fitted ones.

    The user's are (class, item, level), or for binary items the (class, item) probabilities of the
    second level.
    """
    fitted = record.means["item_probabilities"]
    values = fitted
    if item_probabilities is not None:
        values = numeric(item_probabilities, "item_probabilities")

    are_binary = (count_levels(record.table) == 2).all()
    if values.shape == fitted.shape[:2] and are_binary:
        margins = [np.stack([1 - second, second], axis=1) for second in values.T]
    elif values.shape == fitted.shape:
        items = getattr(record.mixture.items, "margins", record.mixture.items)
        existing_levels = values[:, items.owners, items.places]
        margins = np.split(existing_levels, items.offsets[1:], axis=1)
    else:
        raise InputError(f"item_probabilities needs shape {fitted.shape[:2]} or {fitted.shape}.")

    if not all((margin >= 0).all() and np.allclose(margin.sum(axis=1), 1) for margin in margins):
        raise InputError("item_probabilities must be probabilities that sum to 1 for each item.")
    return margins


def population_of(result: Result, item_probabilities: Any, proportions: Any) -> Population:
    """Enumerate a population. Either argument that is None is taken from the result."""
    if has_covariates(result):
        raise InputError(
            "This error is defined only for a model without covariates. Use apparent_error()."
        )

    record = result.record
    n_levels = count_levels(record.table)
    n_patterns = math.prod(map(int, n_levels))
    check_limit(n_patterns, MAX_ENUMERATED, "patterns to sum over", "Use apparent_error().")
    patterns = np.indices(tuple(n_levels)).reshape(len(n_levels), -1)

    pattern_given_class = pattern_table(item_margins(record, item_probabilities), patterns)
    if item_probabilities is None:  # the full model's items are not independent
        pattern_given_class = record.means.get("pattern_probabilities", pattern_given_class)

    p_class = read_prior(proportions, record.classes, record.means["proportions"])
    return Population(patterns, p_class[:, None] * pattern_given_class)


def error_of_rule(record: Record, population: Population) -> float:
    """Return the probability that the fitted rule misclassifies a member of a population."""
    table = record.table
    n_patterns = population.patterns.shape[1]
    codes = dict(zip(table.codes, population.patterns, strict=True))
    every_pattern = replace(table.take(np.zeros(n_patterns, int)), codes=codes)

    is_assigned = np.eye(len(record.classes))[record.classify(every_pattern)]
    confusion = population.joint @ is_assigned
    if not len(table.classes):  # classes that were fitted without labels come in any order
        confusion = confusion[:, best_orders(confusion[None])[0]]
    return float(1 - np.trace(confusion))
