"""The arguments of `Annotators` that speak of diagnostic tests: `positive`, and their priors."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import pandas as pd

from bayeslabels.data.columns import match_levels
from bayeslabels.data.table import Table
from bayeslabels.errors import InputError, listing
from bayeslabels.factors.rate_priors import by_test
from bayeslabels.papers.annotators.item_arguments import annotator_names
from bayeslabels.priors import TEST_RATES, describes_tests


def require_two_classes(votes: Table, what: str) -> None:
    """Refuse an argument, which `what` names, unless the votes have two classes."""
    if len(votes.classes) != 2:
        raise InputError(
            f"{what} needs two classes, but the votes have {listing(votes.classes)}. Merge them "
            "into a positive and a negative one, or drop it."
        )


def read_positive(votes: Table, positive: Any) -> Hashable:
    """Give the class that `positive` names, as the votes spell it."""
    require_two_classes(votes, "positive=")
    if pd.api.types.is_scalar(positive):
        (code,), _ = match_levels(pd.Series([positive]), votes.classes)
        if code >= 0:
            return votes.classes.tolist()[code]
    raise InputError(f"positive={positive!r} is no class. Choose from {listing(votes.classes)}.")


def check_stated_tests(votes: Table, options: dict[str, Any]) -> None:
    """Refuse priors of sensitivity and specificity that do not suit the votes or other options."""
    priors = options["priors"]
    if not describes_tests(priors):
        return

    what = "A prior of sensitivity or specificity"
    require_two_classes(votes, what)
    for rate in TEST_RATES:
        by_test(rate, getattr(priors, rate), annotator_names(votes))  # refuses an unknown name

    if options["noise"] == "common":
        raise InputError(f"{what} needs two rates for each annotator. Drop noise='common'.")
    if options["hard"]:
        raise InputError(f"{what} is for tests that err independently. Drop hard=.")
    if options["spread"] != 1:
        raise InputError(f"{what} replaces the prior that pools the annotators. Drop spread=.")
