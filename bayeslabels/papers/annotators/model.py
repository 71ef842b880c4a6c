"""Dawid & Skene (1979), Maximum likelihood estimation of observer error-rates.

An item is of class k with probability p_k, and each annotator errs in their own way:

    P(an item's votes) = sum over classes k of p_k prod over votes of confusion[annotator, k, vote]

With a prevalence for each population it is the model of Hui & Walter (1980), and with a regression
on the items' features that of Raykar et al. (2010). `factors/confusions.py` says how annotators are
pooled, and what a hard item is. With priors on each annotator's sensitivity and specificity it is
the model of Joseph, Gyorkos & Coupal (1995) for diagnostic tests without a gold standard.

This file has the PyMC model, then the public class, and then what its options stand for.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, Params
from bayeslabels.data.covariates import side_table
from bayeslabels.data.frames import names_column
from bayeslabels.data.table import Table
from bayeslabels.data.vote_exports import repeated_votes, warn_of_copies
from bayeslabels.data.votes import by_item, long_form, require_by_item, vote_table
from bayeslabels.errors import InputError, check_choice
from bayeslabels.factors.base import Labels
from bayeslabels.factors.confusions import KINDS, Confusions, VoteMixture, majority
from bayeslabels.factors.items import Items
from bayeslabels.factors.membership import Membership
from bayeslabels.factors.mixture import Mixture
from bayeslabels.factors.proportions import Certain
from bayeslabels.factors.rate_priors import RatePriors
from bayeslabels.factors.simplex import is_vector_prior
from bayeslabels.inference.definition import Definition
from bayeslabels.inference.objective import Objective
from bayeslabels.inference.optimise import Optimum
from bayeslabels.papers.annotators.diagnostic_arguments import check_stated_tests, read_positive
from bayeslabels.papers.annotators.item_arguments import (
    annotator_names,
    item_columns,
    item_of_vote,
    read_gold,
)
from bayeslabels.papers.annotators.naming import better_of_mirror_images, mirrored_where_worse
from bayeslabels.papers.annotators.outline import votes_and_items
from bayeslabels.papers.annotators.result import AnnotatorFit, AnnotatorPosterior
from bayeslabels.papers.base import Model
from bayeslabels.papers.model_data import ModelData
from bayeslabels.priors import TEST_RATES, Priors, as_priors, describes_tests

if TYPE_CHECKING:
    import pymc as pm
    import pytensor.tensor as pt
else:
    from bayeslabels.lazy import pm, pt  # these take seconds to import, and a fit needs neither

NEVER = -30.0  # the log odds of a class that no item has


def annotators(data: ModelData) -> pm.Model:
    """Write the paper's model, by default with priors that pool the annotators. Rows are items."""
    from bayeslabels.factors.hidden_class import Components, HiddenClass, add_data, add_row_terms
    from bayeslabels.factors.starts import Narrow

    items = data.table
    labels = data.mixture.labels
    confusions = data.mixture.density
    dims = {"annotators": ("row", "turn"), "offsets": ("row", "class")}

    with data.new_model() as model:
        gold = pm.Data("label_group", items.groups.astype(int), dims="row")
        votes = add_data("values", data.mixture.values(items), ("row", "turn"))
        known = {
            name: add_data(name, values, dims[name])
            for name, values in data.mixture.by_row(items).items()
        }

        # The classes' proportions. With groups or features they are a regression.
        if labels.by_row or not data.priors_are_numbers:
            membership = labels.add_priors()
        else:
            concentrations = np.full(labels.classes, labels.concentration)
            membership = {"proportions": pm.Dirichlet("proportions", concentrations, dims="class")}

        if confusions.rate_priors is None:
            # The log odds of each error against the right answer: typical ones, and everyone's own.
            model.add_coord("error", range(confusions.errors))
            typical = pm.Normal(
                "typical_log_odds", confusions.prior_mean, confusions.prior_sd, dims="error"
            )
            log_odds = pm.MvNormal(
                "log_odds",
                mu=typical,
                cov=confusions.covariance,
                dims=("annotator", "error"),
                default_transform=Narrow(confusions.curvatures**-0.5, 1),
            )
            logits = log_odds[:, confusions.slots] * (confusions.slots >= 0)
            matrices = pt.special.softmax(logits, axis=-1)
        else:
            # Each test's sensitivity and specificity, under the user's priors.
            matrices = confusions.rate_priors.add_confusion()
        confusion = pm.Deterministic("confusion", matrices, dims=("annotator", "class", "vote"))
        if confusions.anchor_counts.any():  # the consensus holds the matrices near the majority's
            pm.Potential("anchor", (confusions.anchor_counts * pt.log(confusion)).sum())
        parameters = membership | {"confusion": confusion}
        confusions.add_derived(parameters)  # records each annotator's accuracy

        # The likelihood. The weights are the proportions, but zero for what gold rules out.
        HiddenClass(
            "votes",
            Components(data.mixture, {"confusion": confusion}, known),
            w=labels.weights(membership)[gold],
            log_w=add_row_terms(items, data.mixture, gold, votes, parameters | known),
            frequency=pm.Data("frequency", items.weights.copy(), dims="row"),
            observed=votes,
            dims=("row", "turn"),
        )
    return model


class Annotators(Model[AnnotatorFit, AnnotatorPosterior]):
    """A model of the true classes of items, and of the errors of the annotators who label them.

    `fit()` gives Dawid & Skene's maximum likelihood estimates. `sample()` and
    `fit(regularize=True)` pool the annotators, so that one with few votes borrows from the others.
    `bayeslabels.consensus` fits this model and chooses its settings for you.

    Parameters
    ----------
    data : pandas or Polars frame
        The votes. A long table has a row for each vote. A wide table has a row for each item and a
        column for each annotator.
    label : column name, or for a wide table a list of them
        The votes. An empty cell is no vote, and an annotator may vote on an item more than once.
    item : column name, optional
        The column that says which item each vote is on. For a wide table the default is its index.
    annotator : column name, optional
        The column that says who gave each vote. A wide table needs none.
    noise : {"matrix", "per_class", "common"}, default "matrix"
        The form of each annotator's errors: a whole confusion matrix, an error rate for each class,
        or one error rate.
    gold : column name, or Series or mapping by item, optional
        The true labels of some items.
    features : list of column names, or frame by item, optional
        The items' features, on which their classes depend by a logistic regression.
    groups : column name, optional
        The column that divides the items into populations, each with its own class proportions.
    weights : column name, optional
        How many items each item stands for.
    hard : float, default 0.0
        The fraction of the items that lie between two classes. It is not estimated. Dawid & Skene's
        model has no such items.
    spread : float, default 1.0
        How far an annotator's log odds of each error may lie from what their overall skill implies.
        A smaller value pools more strongly.
    priors : Priors or dict, optional
        The model uses `proportions`, or `coefficient_scale` if it has features or groups. With two
        classes it also takes `sensitivity` and `specificity`. Each of those is a Beta's two numbers
        or a PyMC distribution, for all annotators or in a dict by annotator. The annotators are
        then not pooled, and a rate that is left out has a uniform prior.
    positive : class, optional
        Which of two classes is the positive one, for `sensitivity` and `specificity`. By default it
        is the last.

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
        positive: Any = None,
    ) -> None:
        check_choice("noise", noise, KINDS)
        if not (isinstance(hard, Real) and 0 <= hard < 1):
            raise InputError(f"hard={hard!r} is not usable. Give a share, from 0 to under 1.")
        if not (isinstance(spread, Real) and spread > 0):
            raise InputError(f"spread={spread!r} is not usable. Give a number above 0.")
        frame, names = long_form(data, label, item, annotator)
        table = vote_table(frame, names, weights)
        require_by_item(table, table.weights, table.weights_name)

        covariates = []
        if features is not None:
            covariates.append(item_columns(table, features, "features"))
        if groups is not None:
            covariates.append(item_columns(table, groups, "groups").astype("category"))
        if covariates:
            side = side_table(pd.concat(covariates, axis=1), "covariates")
            table = replace(table, covariates=side.take(item_of_vote(table)))

        named_class = {} if positive is None else {"positive": read_positive(table, positive)}
        definition = AnnotatorDefinition(
            table,
            noise=noise,
            hard=float(hard),
            spread=float(spread),
            gold=read_gold(table, gold),
            layout=[label if names_column(label) else list(label), item, annotator],
            priors=as_priors(priors),
            **named_class,
        )
        check_stated_tests(table, definition.options)
        warn_of_copies(table)
        self._define(definition, data, priors)

    def _table_size(self) -> str:
        return votes_and_items(
            self.definition.fitted_table, len(annotator_names(self.definition.table))
        )


class AnnotatorDefinition(Definition):
    """Its `table` has a row for each vote, and its `fitted_table` one for each item.

    Only the consensus sets these options:

    anchor : float
        The weight with which the prior counts each vote and each item, classed by the majority.
    offsets : (item, class) array
        Log odds that other evidence adds.
    strays : list of int
        Labels that are no item's class.
    rules : list of [annotator, label]
        Voters that give that label or none, and whose silence is evidence.
    shared_mistakes, repeats_once : bool
        Allow for mistakes that all annotators make. Count an annotator's repeated vote once.
    """

    tag = "Annotators"
    fit_type = AnnotatorFit
    posterior_type = AnnotatorPosterior
    default_starts = 1
    observed_name = "votes"

    def __init__(self, table: Table, **options: Any) -> None:
        super().__init__(table, **options)
        self.has_stated_tests = describes_tests(options["priors"])
        self.start_names_classes = not self.has_stated_tests  # by the majority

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
        if self.options.get("rules"):
            with_silences = items.votes.with_silences(self.options["rules"], len(items.classes))
            items = replace(items, votes=with_silences)
        if self.options.get("strays"):
            offsets = np.zeros(items.is_given.shape) if offsets is None else offsets.copy()
            offsets[:, self.options["strays"]] = NEVER
        return items if offsets is None else replace(items, numbers=dict(enumerate(offsets.T)))

    def factors(self) -> tuple[Mixture, Priors]:
        items = self.fitted_table
        priors = self.options["priors"]
        anchor = self.options.get("anchor", 0.0)
        class_counts = items.weights @ majority(items)
        labels: Labels = Certain(items, "mixture", priors, anchor * class_counts)
        if items.covariates is not None:
            labels = Membership(items, items.classes, priors, True)

        names = annotator_names(self.table)
        positive = list(items.classes).index(self.options.get("positive", items.classes[-1]))
        confusions = Confusions(
            items,
            names=names,
            kind=self.options["noise"],
            hard=self.options["hard"],
            spread=self.options["spread"],
            anchor=anchor,
            rules=self.options.get("rules", []),
            positive=positive,
            rate_priors=RatePriors(priors, names, positive) if self.has_stated_tests else None,
        )
        no_items = Items({}, labels.classes, priors)
        return VoteMixture(labels, no_items, confusions, items.classes), priors

    def write_pymc_model(self, table: Table, mixture: Mixture) -> Any:
        return annotators(ModelData(table, mixture, self.priors))

    def refine(self, objective: Objective, optimum: Optimum) -> Optimum:
        """Stated priors may name the classes otherwise than the majority does."""
        if self.has_stated_tests and objective.goal != "likelihood":
            return better_of_mirror_images(objective, optimum)
        return optimum

    def name_classes(self, draws: Params) -> Params:
        """Where nothing else tells the two classes apart, take the tests to beat chance."""
        if not self.has_stated_tests:
            return draws
        confusions: Any = self.mixture.density
        has_gold = (self.fitted_table.labels >= 0).any()
        has_prior_by_class = is_vector_prior(self.priors.proportions)
        if has_gold or has_prior_by_class or not confusions.rate_priors.are_symmetric:
            return draws
        return mirrored_where_worse(self.mixture, draws)

    @property
    def usable_priors(self) -> set[str]:
        of_classes = "proportions" if self.table.covariates is None else "coefficient_scale"
        return {of_classes, *TEST_RATES}

    @property
    def targets(self) -> list[str]:
        return ["features"]

    @property
    def identified_parameters(self) -> int:
        confusions: Any = self.mixture.density
        n_terms = len(self.mixture.coords.get("term", ["intercept"]))
        return (confusions.classes - 1) * n_terms + confusions.annotators * confusions.errors

    def reweighted(self, weights: Array) -> Self:
        return self.replace(replace(self.table, weights=weights[item_of_vote(self.table)]))

    def plain(self) -> Definition:
        return self.replace(replace(self.table, covariates=None))
