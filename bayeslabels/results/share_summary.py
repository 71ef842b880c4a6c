"""The classes' proportions, as given and as corrected, for the report and the commands."""

from __future__ import annotations

from functools import partial

import pandas as pd

from bayeslabels.report import plots
from bayeslabels.report.page import Section
from bayeslabels.results import concluding
from bayeslabels.results.base import Result, cached_per_result
from bayeslabels.results.true_classes import true_classes_of
from bayeslabels.results.wording import percent

MAX_CELLS_FOR_INTERVALS = 500_000  # rows x classes; more would keep the user waiting unasked
MAX_SHOWN_CLASSES = 12  # more would make a table that nobody reads


@cached_per_result
def shares_of(result: Result) -> pd.DataFrame:
    """Give `prevalence()` of the largest classes, with intervals if they are quick to get.

    A fit's are not, since they need its normal approximation.
    """
    true_classes = true_classes_of(result)
    if true_classes.saved_prevalence is not None:
        return true_classes.saved_prevalence

    is_small = true_classes.probabilities.size <= MAX_CELLS_FOR_INTERVALS
    has_draws = not true_classes.is_fit and true_classes.parameters() is not None
    with_intervals = true_classes.design is not None or (has_draws and is_small)

    shares = concluding.class_shares(true_classes, with_intervals)
    ranks = shares["estimate"].rank(ascending=False, method="first")
    return shares[ranks <= MAX_SHOWN_CLASSES]


def share_table(result: Result) -> pd.DataFrame:
    """Write the proportions as percentages, with a row for each class."""
    shares = shares_of(result)
    text = shares.map(percent)
    columns = {
        "class": shares.index.map(str),
        true_classes_of(result).naive_name: text["naive"],
        "corrected": text["estimate"],
    }
    if shares["low"].notna().all():
        columns["90% interval"] = text["low"] + " to " + text["high"]
    return pd.DataFrame(columns)


def share_heading(result: Result) -> str:
    """Say which proportions are shown, and what they rest on."""
    shares = shares_of(result)
    is_cut = len(shares) < len(true_classes_of(result).classes)
    which = f"the {len(shares)} largest classes" if is_cut else "the classes"
    return f"The proportions of {which}, corrected {shares.columns.name}"


def share_sections(result: Result) -> list[Section]:
    """Show the proportions as a table and a forest plot."""
    drawing = partial(plots.forest, shares_of(result), "share")
    text = f"{share_heading(result)}."
    return [Section("Class proportions", text, share_table(result), [drawing])]
