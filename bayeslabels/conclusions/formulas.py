"""From a formula and a frame to the arrays of a regression, through the library formulaic.

A formula is the user's own code, and is run. The frame's names and values are only looked up.
"""

from __future__ import annotations

import ast
import builtins
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import qr

from bayeslabels.arrays import Array
from bayeslabels.conclusions.regression import Regression
from bayeslabels.conclusions.tilt import by_class
from bayeslabels.data.limits import check_numbers
from bayeslabels.errors import InputError, listing

QUOTED_NAME = re.compile(r"""`([^`]*)`|\bQ\(["']([^"']*)["']\)""")
MIN_NEW_PART = 1e-7  # of a term, beyond what the earlier ones explain; less is rounding


@dataclass(frozen=True)
class Formula:
    """A parsed formula. `variables` are the names of the columns that it reads."""

    text: str
    parsed: Any
    variables: list[str]

    @classmethod
    def parse(cls, text: Any, columns: Collection[Any]) -> Formula:
        """Parse a formula. A dot in it stands for all of the `columns` that it does not name."""
        import formulaic  # it is slow to import

        example = "Write one such as 'outcome ~ label + age'."
        if not isinstance(text, str):
            raise InputError(f"The formula must be text, not {type(text).__name__}. {example}")

        names = [name for name in columns if isinstance(name, str)]
        with explained(text):
            parsed = formulaic.Formula(text, _context={"__formulaic_variables_available__": names})
        sides = [getattr(parsed, side, None) for side in ("lhs", "rhs")]
        if not all(isinstance(side, formulaic.SimpleFormula) and len(side) for side in sides):
            raise InputError(f"The formula {text!r} needs an outcome, a ~ and terms. {example}")

        factors = [factor for side in sides for term in side or () for factor in term.factors]
        with explained(text):
            variables = {name for factor in factors for name in names_in(factor, names)}
        return cls(text, parsed, sorted(variables))

    def regression(
        self, frame: pd.DataFrame, label: str, classes: pd.Series, family: str
    ) -> tuple[Regression, pd.Index]:
        """Evaluate the formula with each of the `classes` as every row's `label`.

        The frame has no gaps, and its own labels set the scale of any transform such as `center`.
        Returns the regression and the names of its terms.
        """
        # A class that no row has must still be among the levels.
        absent = classes[~classes.isin(frame[label])]
        extra_rows = frame.iloc[np.zeros(len(absent), int)].assign(**{label: absent.array})
        every_class = pd.concat([frame, extra_rows], ignore_index=True)

        with explained(self.text), np.errstate(all="ignore"):
            spec = self.parsed.get_model_matrix(every_class, {}, na_action="ignore").model_spec
        terms = pd.Index(spec.rhs.column_names, name="term")
        check_numbers(len(frame) * len(classes) * len(terms), "cells of terms", "Use fewer terms.")

        outcomes = []
        predictors = []
        for index in range(len(classes)):
            as_if = frame.assign(**{label: classes.array.take(np.full(len(frame), index))})
            with explained(self.text), np.errstate(all="ignore"):
                matrices = spec.get_model_matrix(as_if, {})
                predictors.append(matrices.rhs.to_numpy(float))
            outcomes.append(outcome_column(matrices.lhs, label))

        regression = Regression(
            np.stack(predictors, axis=1), coded_outcomes(np.stack(outcomes, axis=1), family), family
        )
        check_terms(regression, terms)
        return regression, terms


def names_in(factor: Any, columns: Collection[str]) -> set[str]:
    """Name the variables that one factor of a formula reads.

    formulaic's own list cuts a name at a dot, and misses the arguments of such transforms as `bs`.
    """
    from formulaic.transforms import TRANSFORMS

    if factor.eval_method.value != "python":
        return {factor.expr} if factor.eval_method.value == "lookup" else set()

    quoted = {"".join(groups) for groups in QUOTED_NAME.findall(factor.expr)}
    nodes = list(ast.walk(ast.parse(QUOTED_NAME.sub("(0)", factor.expr).strip())))
    called = {node.func for node in nodes if isinstance(node, ast.Call)}
    bare = {node.id for node in nodes if isinstance(node, ast.Name) and node not in called}
    provided = {*TRANSFORMS, *vars(builtins)}.difference(columns)
    return quoted | (bare - provided)


@contextmanager
def explained(formula: str) -> Iterator[None]:
    """Turn any failure of a formula, which is arbitrary code, into an `InputError`."""
    try:
        yield
    except Exception as error:
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"The formula {formula!r} cannot be used: {cause} Correct it. A name with spaces or "
            "signs goes between backticks."
        ) from error


def outcome_column(outcomes: pd.DataFrame, label: str) -> Array:
    """Return a formula's one outcome. For text with two levels, it marks the last."""
    n_factors = len(outcomes.model_spec.terms)
    if n_factors > 1 or outcomes.shape[1] > 2:
        raise InputError(
            f"The formula has several outcomes: {listing(outcomes.columns)}. Give one. To set one "
            f"class against the rest, write I({label} == its name) on the left."
        )
    return outcomes.to_numpy(float)[:, -1]


def coded_outcomes(outcomes: Array, family: str) -> Array:
    """Code a binomial outcome as 0 and 1, with 1 for the larger of its two values."""
    if not np.isfinite(outcomes).all():
        raise InputError("The outcome is infinite or undefined in some rows. Change the formula.")
    if np.ptp(outcomes) == 0:
        raise InputError("The outcome is the same in every row. Check the formula's left side.")
    if family == "gaussian":
        return outcomes

    values = np.unique(outcomes)
    if len(values) > 2:
        raise InputError(
            f"A binomial outcome has two values, and this has {len(values):,}. Make it yes or no, "
            "as in I(x > 1), or use family='gaussian'."
        )
    return (outcomes == values[-1]).astype(float)


def check_terms(regression: Regression, terms: pd.Index) -> None:
    """Refuse terms that are not finite, or that follow from the earlier ones."""
    stacked = regression.predictors.reshape(-1, len(terms))
    is_finite = np.isfinite(stacked).all(axis=0)
    if not is_finite.all():
        raise InputError(
            f"The terms {listing(terms[~is_finite])} are infinite or undefined in some rows, as "
            "the log of zero is. Change the formula."
        )
    if len(regression.predictors) <= len(terms):
        raise InputError(
            f"The formula has {len(terms):,} terms, and the table has no more rows than that. Use "
            "fewer terms."
        )

    (triangle,) = qr(stacked, mode="r")
    is_redundant = np.abs(triangle.diagonal()) <= MIN_NEW_PART * np.linalg.norm(stacked, axis=0)
    if is_redundant.any():
        raise InputError(
            f"The terms {listing(terms[is_redundant])} follow from the others, so they cannot be "
            "estimated. Leave them out."
        )


def tilt_terms(regression: Regression) -> sparse.csr_array:
    """Make the terms of a tilt that lets the class depend on all that a regression relates it to.

    Each class gets a slope on the outcome and on the terms that are free of the class. The terms
    that hold the class enter as they are, and times the outcome.
    """
    n_rows, n_classes, _ = regression.predictors.shape
    outcomes = standardised(regression.outcomes[..., None])
    columns = np.concatenate([standardised(regression.predictors), outcomes], axis=2)
    holds_class = np.ptp(columns, axis=1).any(axis=0)
    terms = [by_class(np.c_[np.ones(n_rows), columns[:, 0, ~holds_class]], n_classes)]

    # A term of the class alone is spanned by those above, and would only widen their prior.
    differs_by_row = np.ptp(columns, axis=0).any(axis=0)
    mixed = columns[..., holds_class & differs_by_row]
    if mixed.size:
        products = np.concatenate([mixed, mixed * outcomes], axis=2)
        terms.append(sparse.csr_array(products.reshape(n_rows * n_classes, -1)))
    return sparse.hstack(terms, format="csr")


def standardised(columns: Array) -> Array:
    """Centre and scale (row, class, column) values. A constant column becomes zero."""
    deviations = columns - columns.mean(axis=(0, 1))
    return deviations / np.maximum(deviations.std(axis=(0, 1)), 1e-300)
