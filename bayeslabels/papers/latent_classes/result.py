"""The results of `LatentClasses`."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.dask.rowwise import each_part
from bayeslabels.data.limits import check_limit
from bayeslabels.errors import InputError, check_count
from bayeslabels.inference.align import best_orders
from bayeslabels.papers.latent_classes.bahadur import (
    MOST_ENUMERATED,
    bahadur_terms,
    is_identified,
    pattern_table,
)
from bayeslabels.papers.partial_labels.linear_rule import read_prior
from bayeslabels.priors import numeric
from bayeslabels.report import checks, plots
from bayeslabels.report.checks import Check
from bayeslabels.report.page import Section
from bayeslabels.results.covariates import MembershipMethods
from bayeslabels.results.fit import Fit
from bayeslabels.results.posterior import Posterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class LatentMethods(MembershipMethods):
    """Profiles of the classes, Bahadur's correlation terms, and Kim & Jung's three errors."""

    _misfit_advice = "Items are related within a class. Try more classes, or drop one of the pair."

    @property
    def _sizes(self) -> Array:
        return np.array([len(levels) for levels in self._table.levels.values()])

    def profiles(self) -> pd.DataFrame:
        """Tabulate the probability of each (item, level) in each class."""
        levels = [(item, level) for item, names in self._table.levels.items() for level in names]
        index = pd.MultiIndex.from_tuples(levels, names=["item", "level"])
        return pd.DataFrame(np.concatenate(self._margins(None), axis=1).T, index, self._classes)

    def correlations(self, order: int | None = None) -> pd.DataFrame:
        """Tabulate the full model's correlation terms, their (2.1), up to `order` items a term."""
        if "pattern_probabilities" not in self.record.draws or (self._sizes != 2).any():
            raise InputError("Correlation terms need order='full' and items with two levels.")
        items = self._table.features
        order = len(items) if order is None else check_count("order", order, 2)
        terms = bahadur_terms(self.record.means["pattern_probabilities"], len(items), order)
        names = [":".join(str(items[item]) for item in term) for term in terms]
        return pd.DataFrame(list(terms.values()), pd.Index(names, name="term"), self._classes)

    def apparent_error(self) -> float:
        """Give the share of labelled cases that the rule puts in another class.

        Without labels it is the fitted model's own error, their (4.2), averaged over the rows.
        """
        if not len(self._table.classes):
            return 1 - self._sureness()
        return sum(each_part(self, LatentMethods._misplaced)) / float(
            self._table.class_totals.sum()
        )

    def _misplaced(self) -> float:
        table = self._table
        return float(
            table.weights @ ((self.record.classify(table) != table.labels) & (table.labels >= 0))
        )

    def optimum_error(self, item_probabilities: Any = None, proportions: Any = None) -> float:
        """Give the least error that any rule has in a population. See `actual_error`."""
        return float(1 - self._population(item_probabilities, proportions)[1].max(axis=0).sum())

    def actual_error(self, item_probabilities: Any = None, proportions: Any = None) -> float:
        """Give the fitted rule's error in a population, their (4.1).

        Parameters
        ----------
        item_probabilities : array, optional
            (class, item, level) as in `params`, or for binary items (class, item) probabilities of
            the second level. By default the fitted model is the population, which gives (4.2).
        proportions : sequence, optional
            The population's class shares. Classes fitted without labels are matched to its own.
        """
        patterns, joint = self._population(item_probabilities, proportions)
        every = replace(
            self._table.take(np.zeros(patterns.shape[1], int)),
            codes=dict(zip(self._table.codes, patterns, strict=True)),
        )
        confusion = joint @ np.eye(len(self._classes))[self.record.classify(every)]
        if not len(self._table.classes):
            confusion = confusion[:, best_orders(confusion[None])[0]]
        return float(1 - np.trace(confusion))

    def plot_profiles(self, ax: Axes | None = None) -> Axes:
        """Draw each class's probabilities of the levels that tell the classes apart best."""
        table = self.profiles()
        firsts = (np.cumsum(self._sizes) - self._sizes)[self._sizes == 2]  # they mirror the second
        return plots.profiles(table.iloc[np.delete(np.arange(len(table)), firsts)], ax)

    def _sections(self) -> list[Section]:
        text = "How likely each answer is in each class."
        return [
            Section("The classes", text, drawings=[self.plot_profiles]),
            *self._membership_sections(),
            *self._selection_section(),
        ]

    def _checks(self) -> list[Check]:
        return [*super()._checks(), checks.assumptions(self._cautions())]

    def _margins(self, given: Any) -> list[Array]:
        """Split (class, item, level) probabilities into each item's (class, level) ones."""
        fitted = self.record.means["item_probabilities"]
        values = fitted if given is None else numeric(given, "item_probabilities")
        if values.shape == fitted.shape[:2] and (self._sizes == 2).all():
            margins = [np.stack([1 - yes, yes], axis=1) for yes in values.T]
        elif values.shape == fitted.shape:
            items = getattr(self.record.mixture.items, "margins", self.record.mixture.items)
            margins = np.split(values[:, items.owners, items.places], items.offsets[1:], axis=1)
        else:
            raise InputError(
                f"item_probabilities needs shape {fitted.shape[:2]} or {fitted.shape}."
            )
        if not all((p >= 0).all() and np.allclose(p.sum(axis=1), 1) for p in margins):
            raise InputError(
                "item_probabilities must be probabilities that sum to 1 for each item."
            )
        return margins

    def _population(self, item_probabilities: Any, proportions: Any) -> tuple[Array, Array]:
        """Give all (item, pattern) codes, and a population's joint (class, pattern) table."""
        if self._has_covariates:
            raise InputError("This error is of a rule without covariates. Use apparent_error().")
        count = math.prod(map(int, self._sizes))
        check_limit(count, MOST_ENUMERATED, "patterns to sum over", "Use apparent_error().")
        patterns = np.indices(tuple(self._sizes)).reshape(len(self._sizes), -1)
        table = pattern_table(self._margins(item_probabilities), patterns)
        if item_probabilities is None:
            table = self.record.means.get("pattern_probabilities", table)
        shares = read_prior(proportions, self._classes, self.record.means["proportions"])
        return patterns, shares[:, None] * table

    def _cautions(self) -> list[str]:
        cautions, count = super()._cautions(), len(self._classes)
        if self.record.mixture.labels.informative or count == 1:
            return cautions
        if "pattern_probabilities" in self.record.draws:
            cautions.append(
                "The full model is not identified without known labels: every start is already a "
                "maximum, and EM hands it back. Use order='first' or use_labels='known'."
            )
        elif not is_identified(self._sizes, count):
            cautions.append(
                f"{count} classes are not identified by these {len(self._sizes)} items: different "
                "parameters fit equally well. Use fewer classes, more items, or some labels."
            )
        return cautions

    def _findings(self) -> list[str]:
        count = len(self._classes)
        classes = f"{count} classes" if count > 1 else "one class: the items show no groups"
        chosen = [] if self.selection is None else [f"BIC chose {classes}."]
        sureness = self._sureness()
        placed = f"On average a row is in its suggested class with probability {sureness:.2f}."
        return [*chosen, *super()._findings(), placed]


class LatentFit(LatentMethods, Fit):
    """A fit of latent classes."""


class LatentPosterior(LatentMethods, Posterior):
    """A posterior of latent classes."""
