"""`Annotators`: its options, and the factors that they choose."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.data.columns import match_levels
from bayeslabels.data.covariates import side_columns, side_table
from bayeslabels.data.frames import as_frame, names_column, per_row
from bayeslabels.data.table import Table
from bayeslabels.data.vote_exports import repeated_votes, warn_of_copies
from bayeslabels.data.votes import by_item, first_votes, long_form, require_by_item, vote_table
from bayeslabels.errors import DataWarning, InputError, check_choice, listing, warn
from bayeslabels.factors.base import Labels
from bayeslabels.factors.confusions import KINDS, Confusions, VoteMixture
from bayeslabels.factors.items import Items
from bayeslabels.factors.membership import Membership
from bayeslabels.factors.mixture import Mixture
from bayeslabels.factors.proportions import Certain
from bayeslabels.inference.definition import Definition
from bayeslabels.papers.annotators.result import AnnotatorFit, AnnotatorPosterior
from bayeslabels.papers.base import Model
from bayeslabels.priors import Priors, as_priors

NEVER = -30.0  # the log odds of a class that no item has


class Annotators(Model[AnnotatorFit, AnnotatorPosterior]):
    """The true classes of items that several annotators have labelled, and each one's errors.

    `fit()` is Dawid & Skene's maximum likelihood. `sample()` and `fit(regularize=True)` pool the
    annotators, which those with few votes need. `bayeslabels.consensus` makes the choices for you.

    Parameters
    ----------
    data : pandas or Polars frame
        Long, with a row for each vote, or wide, with a column for each annotator.
    label : column name, or for a wide table a list of them
        An annotator may vote on an item more than once. An empty cell is no vote.
    item, annotator : column names
        A wide table needs no `annotator`, and its items are by default its index.
    noise : {"matrix", "per_class", "common"}
        What each annotator has: a confusion matrix, a rate for each class, or one accuracy.
    gold : column name, or Series or mapping by item, optional
        The true labels of some items.
    features : list of column names, or frame by item, optional
        What the items' classes depend on, by a logistic regression.
    groups : column name, optional
        Populations that each have their own proportions of the classes.
    weights : column name, optional
        How many items each stands for.
    hard : float
        The share of the items that lie between two classes, held fixed. The paper has none.
    spread : float
        How far an annotator's log odds of each error may lie from what their skill implies.
    priors : Priors or dict, optional
        `proportions`, and `coefficient_scale` for features and groups.

    Examples
    --------
    >>> import bayeslabels as bl
    >>> votes, truth = bl.datasets.simulate_annotators(300, accuracy=[0.9, 0.8, 0.7, 0.4])
    >>> fit = bl.Annotators(votes, "label", item="item", annotator="annotator").fit()
    >>> fit.annotators()["accuracy"].idxmin()
    'annotator 4'
    """

    def __init__(
        self,
        data: Any,
        label: Any,
        *,
        item: Any = None,
        annotator: Any = None,
        noise: str = "matrix",
        gold: Any = None,
        features: Any = None,
        groups: Any = None,
        weights: Any = None,
        hard: float = 0.0,
        spread: float = 1.0,
        priors: Priors | Mapping[str, Any] | None = None,
    ) -> None:
        check_choice("noise", noise, KINDS)
        if not (isinstance(hard, Real) and 0 <= hard < 1):
            raise InputError(f"hard={hard!r} is not usable. Give a share, from 0 to under 1.")
        if not (isinstance(spread, Real) and spread > 0):
            raise InputError(f"spread={spread!r} is not usable. Give a number above 0.")
        frame, names = long_form(data, label, item, annotator)
        table = vote_table(frame, names, weights)
        require_by_item(table, table.weights, table.weights_name)
        columns = [] if features is None else [item_columns(table, features, "features")]
        if groups is not None:
            columns.append(item_columns(table, groups, "groups").astype("category"))
        if columns:
            side = side_table(pd.concat(columns, axis=1), "covariates")
            table = replace(table, covariates=side.take(table.codes[names[0]]))
        options = {"noise": noise, "hard": float(hard), "spread": float(spread)}
        layout = [label if names_column(label) else list(label), item, annotator]
        more = {"gold": read_gold(table, gold), "layout": layout, "priors": as_priors(priors)}
        warn_of_copies(table)
        self._define(AnnotatorDefinition(table, **options, **more), data)


def item_places(table: Table, names: pd.Index, role: str) -> Array:
    """Find some items, each once, among those of a table of votes."""
    places = table.levels[table.features[0]].get_indexer(names)
    if not names.is_unique:
        raise InputError(f"{role} has the items {listing(names[names.duplicated()])} twice.")
    if (places < 0).any():
        raise InputError(
            f"{role} has items without a vote: {listing(names[places < 0])}. Check that it is "
            "indexed by item. Remove them, or give each a row with an empty label."
        )
    return places


def item_columns(table: Table, argument: Any, role: str) -> pd.DataFrame:
    """Give a frame with a row for each item, from columns of the votes or from a frame by item."""
    item = table.features[0]
    if not hasattr(argument, "columns"):
        columns = side_columns(table.frame, argument, role)
        for name, column in columns.items():
            require_by_item(table, column.to_numpy(), name)
        return columns.iloc[first_votes(table)].set_axis(table.levels[item])
    frame = as_frame(argument)
    frame = frame.set_index(item) if item in frame.columns else frame
    if len(lacking := table.levels[item].difference(frame.index, sort=False)):
        raise InputError(f"{role} lacks the items {listing(lacking)}. Give a row for each item.")
    if (unvoted := ~frame.index.isin(table.levels[item])).any():
        message = f"The items {listing(frame.index[unvoted])} are in {role}, but not in the votes."
        warn(f"{message} To classify them, give each a row with an empty label.", DataWarning)
    frame = frame[~unvoted]
    return frame.iloc[np.argsort(item_places(table, frame.index, role))]


def read_gold(table: Table, gold: Any) -> Array | None:
    """Give each item's true class, or -1."""
    if gold is None:
        return None
    items, names = table.codes[table.features[0]], table.levels[table.features[0]]
    column = per_row(table.frame, gold, "gold") if names_column(gold) else pd.Series(gold)
    places = items if names_column(gold) else item_places(table, column.index, "gold")
    codes, unknown = match_levels(column, table.classes)
    if unknown:
        raise InputError(
            f"The gold labels {listing(unknown)} are not among the votes' classes "
            f"{listing(table.classes)}. Spell them as the votes do, or make them missing."
        )
    classes = np.full(len(names), -1)
    classes[places[codes >= 0]] = codes[codes >= 0]
    if (differs := (codes >= 0) & (codes != classes[places])).any():
        raise InputError(f"The items {listing(names[places[differs]])} have two gold labels.")
    return classes


class AnnotatorDefinition(Definition):
    """Its `table` has a row for each vote, and its `fitted_table` one for each item.

    Only the consensus sets these options:

    offsets : (item, class) array
        Log odds that other evidence adds.
    strays : list of int
        Labels that are no item's class.
    rules : list of [annotator, label]
        Voters that give that label or none, and whose silence is evidence.
    shared_mistakes, repeats_once : bool
        Allow for mistakes that all annotators make. Count an annotator's repeated vote once.
    """

    tag, fit_type, posterior_type = "Annotators", AnnotatorFit, AnnotatorPosterior
    default_starts = 1
    observed_name = "votes"
    start_names_classes = True  # by the majority

    @cached_property
    def fitted_table(self) -> Table:
        items = self.items_of(self.table, self.options.get("offsets"))
        gold = self.options["gold"]
        return items if gold is None else replace(items, labels=gold)

    def items_of(self, votes: Table, offsets: Array | None = None) -> Table:
        """Gather some votes by item, as this model counts them."""
        if self.options.get("repeats_once"):
            votes = replace(votes, labels=np.where(repeated_votes(votes), -1, votes.labels))
        items = by_item(votes)
        if rules := self.options.get("rules"):
            items = replace(items, votes=items.votes.with_silences(rules, len(items.classes)))
        if strays := self.options.get("strays"):
            offsets = np.zeros(items.is_given.shape) if offsets is None else offsets.copy()
            offsets[:, strays] = NEVER
        return items if offsets is None else replace(items, numbers=dict(enumerate(offsets.T)))

    def factors(self) -> tuple[Mixture, Priors]:
        items, options = self.fitted_table, self.options
        priors, people = options["priors"], self.table.levels[self.table.features[1]]
        labels: Labels = Certain(items, "mixture", priors)
        if items.covariates is not None:
            labels = Membership(items, items.classes, priors, True)
        settings = options["noise"], options["hard"], options["spread"]
        votes = Confusions(items, people, *settings, rules=options.get("rules", []))
        return VoteMixture(labels, Items({}, labels.classes, priors), votes, items.classes), priors

    @property
    def targets(self) -> list[str]:
        return ["features"]

    @property
    def identified_parameters(self) -> int:
        votes: Any = self.mixture.density
        terms = len(self.mixture.coords.get("term", [0]))
        return (votes.classes - 1) * terms + votes.annotators * votes.errors

    def reweighted(self, weights: Array) -> Self:
        by_vote = weights[self.table.codes[self.table.features[0]]]
        return self.replace(replace(self.table, weights=by_vote))

    def plain(self) -> Definition:
        return self.replace(replace(self.table, covariates=None))

    def write(self, table: Table, mixture: Mixture) -> Any:
        from bayeslabels.papers.annotators.model import annotators

        return annotators(table, mixture)
