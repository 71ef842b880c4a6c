"""Kim & Jung (1994), On EM algorithm for discrete classification with Bahadur model.

A row is of class k with probability q_k, and its class gives its answers x to some items:

    P(x) = sum over classes k of q_k P(x | k)

In the first-order model the items are independent within a class, which without labels is latent
class analysis. In the full model each pattern of answers has its own probability, their (2.1).

This file has the PyMC model, then the public class, and then what its options stand for.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayeslabels.arrays import Params
from bayeslabels.data import limits
from bayeslabels.data.table import Table
from bayeslabels.errors import InputError, check_choice, check_count
from bayeslabels.factors.base import Labels, NoNumbers
from bayeslabels.factors.full_table import FullTable, count_patterns
from bayeslabels.factors.items import Items
from bayeslabels.factors.membership import Membership
from bayeslabels.factors.mixture import Mixture
from bayeslabels.factors.proportions import SAMPLINGS, Certain, Hidden
from bayeslabels.inference import run
from bayeslabels.inference.definition import Definition
from bayeslabels.papers.base import Model
from bayeslabels.papers.inputs import table_of
from bayeslabels.papers.latent_classes.bahadur import is_identified
from bayeslabels.papers.latent_classes.result import LatentFit, LatentPosterior
from bayeslabels.papers.model_data import ModelData, composed_model
from bayeslabels.papers.selection import choose_by_bic
from bayeslabels.priors import Priors, as_priors, without_distributions

if TYPE_CHECKING:
    import pymc as pm
    import pytensor.tensor as pt
else:
    from bayeslabels.lazy import pm, pt  # these take seconds to import, and a fit needs neither

MAX_CLASSES_TRIED = 12  # by "auto". More than that can hardly be interpreted.
STARTS_WITHOUT_LABELS = 40  # the likelihood then has many maxima, and each climb is cheap


def latent_classes(data: ModelData) -> pm.Model:
    """Write the paper's first-order model, in which items are independent within a class."""
    from bayeslabels.factors.hidden_class import Components, HiddenClass, add_table

    data.require_papers_options()
    labels = data.mixture.labels
    items = data.mixture.items
    item_names = np.fromiter(items.levels, object)

    with data.new_model() as model:
        label, answers, frequency = add_table(data.table, data.mixture)

        concentrations = np.full(labels.classes, float(data.priors.proportions))
        proportions = pm.Dirichlet("proportions", concentrations, dims="class")

        # P(level | item, class). Items with equally many levels share one variable, and all their
        # levels are then laid end to end.
        all_levels = pt.ones((labels.classes, len(items.owners)))
        for n_levels, columns in items.batches().items():
            dims = ("class", f"item_of_{n_levels}", f"level_of_{n_levels}")
            model.add_coord(dims[1], list(item_names[items.owners[columns[:, 0]]]))
            model.add_coord(dims[2], range(n_levels))
            concentrations = np.full(n_levels, float(data.priors.items))
            batch = pm.Dirichlet(f"items_with_{n_levels}_levels", concentrations, dims=dims)
            all_levels = all_levels[:, columns.ravel()].set(batch.reshape((labels.classes, -1)))
        profiles = items.add_derived(items.unflatten(all_levels))

        # The likelihood. The weights are the proportions, but zero for what a label rules out.
        HiddenClass(
            "features",
            Components(data.mixture, profiles),
            w=labels.weights({"proportions": proportions})[label],
            frequency=frequency,
            observed=answers,
            dims=("row", "column"),
        )
    return model


class LatentClasses(Model[LatentFit, LatentPosterior]):
    """A model of the hidden classes behind categorical answers, such as those of a survey.

    Each column of answers is an item. All, some or none of the rows may have a label. The numbers
    of equations below are those of Kim & Jung's paper.

    Parameters
    ----------
    data : pandas, Polars or Dask frame, or (rows, features) array
        The table. It is never changed.
    label : column name or (rows,) array, optional
        The classes of the rows for which they are known.
    features : list of column names, optional
        The items. By default, all the other columns. Each is treated as categorical, and a missing
        answer is summed out.
    classes : int or "auto", optional
        The number of classes. "auto" chooses it by BIC. The default is the number of distinct
        labels, or "auto" if there are none. Classes without labels are numbered from 1, starting
        with the largest, unless their priors differ.
    order : {"first", "full"}, default "first"
        With "first", the items are independent within a class. With "full", each pattern of answers
        has its own probability in each class.
    use_labels : {"known", "start"}, default "known"
        With "known", the labels are certain. With "start", they only give EM its starting point, as
        in equation (3.14).
    sampling : {"mixture", "separate"}, default "mixture"
        With "mixture", the labelled rows count toward the class proportions, as in equation (3.7).
        With "separate", they were collected class by class, and do not count.
    weights : column name or (rows,) array, optional
        How many individuals each row stands for, as in a table of patterns with their counts.
    priors : Priors or dict, optional
        The priors for `sample()` and `fit(regularize=True)`. The model uses `proportions` and
        `items`.
    covariates : column name or list of them, optional
        Columns on which the class proportions depend. See the result's `odds_ratios`. With
        `classes="auto"`, the number of classes is chosen without them.

    Examples
    --------
    >>> import bayeslabels as bl
    >>> p_yes = [[0.1, 0.2, 0.1, 0.2], [0.9, 0.8, 0.9, 0.8]]  # by class and item
    >>> answers, truth = bl.datasets.simulate_latent_classes([700, 300], p_yes)
    >>> fit = bl.LatentClasses(answers, classes=2).fit()
    >>> fit.params["proportions"].round(1).values
    array([0.7, 0.3])
    """

    def __init__(
        self,
        data: Any,
        label: Any = None,
        features: Any = None,
        *,
        classes: int | str | None = None,
        order: str = "first",
        use_labels: str = "known",
        sampling: str = "mixture",
        weights: Any = None,
        priors: Priors | Mapping[str, Any] | None = None,
        covariates: Any = None,
    ) -> None:
        check_choice("order", order, ("first", "full"))
        check_choice("use_labels", use_labels, ("known", "start"))
        check_choice("sampling", sampling, SAMPLINGS)
        table = table_of(
            data,
            label,
            features,
            weights=weights,
            covariates=covariates,
            kinds="items",
            unlabelled=True,
        )
        if use_labels == "start" and not len(table.classes):
            raise InputError("use_labels='start' needs labels. Name the label column.")
        classes = read_classes(classes, table)
        if order == "full":
            count_patterns(table.levels)  # refuses too many

        definition = LatentDefinition(
            table,
            classes=classes,
            order=order,
            use_labels=use_labels,
            sampling=sampling,
            priors=as_priors(priors),
        )
        self._define(definition, data, priors)


def read_classes(classes: Any, table: Table) -> int | str:
    """Give the number of classes that the argument and the labels call for, or "auto"."""
    n_named = len(table.classes)
    if n_named and classes not in (None, "auto", n_named):
        raise InputError(f"The labels have {n_named} classes, not {classes!r}. Drop classes=.")
    if not n_named and classes in (None, "auto"):
        return "auto"
    classes = n_named or classes
    limits.check_limit(check_count("classes", classes), limits.CLASSES, "classes", "")
    if classes > table.total:
        raise InputError(f"There are fewer cases than the {classes} classes. Ask for fewer.")
    return classes


class LatentDefinition(Definition):
    """Proportions, with or without labels, and the items."""

    tag = "LatentClasses"
    fit_type = LatentFit
    posterior_type = LatentPosterior

    def __init__(self, table: Table, **options: Any) -> None:
        super().__init__(table, **options)
        n_unlabelled = table.group_totals[len(table.classes)]
        all_labelled = len(table.classes) > 0 and not n_unlabelled
        self.default_starts = 1 if all_labelled else STARTS_WITHOUT_LABELS

    def factors(self) -> tuple[Mixture, Priors]:
        table = self.table
        n_classes = self.options["classes"]
        sampling = self.options["sampling"]
        priors = self.options["priors"]
        names = table.classes if len(table.classes) else pd.Index(np.arange(1, n_classes + 1))
        labels_are_known = len(table.classes) > 0 and self.options["use_labels"] == "known"

        labels: Labels
        if table.covariates is not None and n_classes > 1:
            labels = Membership(table, names, priors, labels_are_known, sampling == "separate")
        elif labels_are_known:
            labels = Certain(table, sampling, priors)
        else:
            labels = Hidden(n_classes, table, priors)
        kind = FullTable if self.options["order"] == "full" else Items
        items = kind(table.levels, n_classes, priors)
        return Mixture(labels, items, NoNumbers(n_classes), names), priors

    def write_pymc_model(self, table: Table, mixture: Mixture) -> Any:
        data = ModelData(table, mixture, self.priors)
        return latent_classes(data) if self.has_papers_options(data) else composed_model(data)

    def has_papers_options(self, data: ModelData) -> bool:
        """Tell whether the function `latent_classes` is this model."""
        labels = data.mixture.labels
        has_free_proportions = labels.classes > 1 and not labels.fixed and not labels.by_row
        return has_free_proportions and self.options["order"] == "first" and data.priors_are_numbers

    @property
    def usable_priors(self) -> set[str]:
        if self.options["classes"] == 1:
            return {"items"}
        if self.table.covariates is not None:
            return {"items", "coefficient_scale"}
        labels_are_known = len(self.table.classes) > 0 and self.options["use_labels"] == "known"
        if labels_are_known and Certain(self.table, self.options["sampling"], Priors()).fixed:
            return {"items"}
        return {"items", "proportions"}

    def plain(self) -> Definition:
        return self.replace(replace(self.table, covariates=None))

    def settled(
        self, regularize: bool = False, starts: int | None = None, seed: int | None = 0
    ) -> tuple[Self, pd.DataFrame | None]:
        fit = (regularize, starts, seed)
        if self.options["classes"] != "auto":
            return self, None
        if self.table.covariates is not None:
            chosen, selection = self.plain().settled(*fit)
            return self.replace(classes=chosen.options["classes"]), selection
        n_levels = np.array([len(levels) for levels in self.table.levels.values()])
        most = int(min(MAX_CLASSES_TRIED, max(self.table.total, 1)))
        candidates = [count for count in range(1, most + 1) if is_identified(n_levels, count)]
        return choose_by_bic(self, "classes", candidates, *fit)

    def starts(self, count: int | None, rng: np.random.Generator) -> Params:
        """Where the labels only start EM, the first start is their own fit: the paper's (3.14)."""
        if self.options["use_labels"] == "known":
            return super().starts(count, rng)
        starts = self.mixture.starts(self.table, count or 1, rng)
        known = self.replace(use_labels="known", priors=without_distributions(self.priors))
        first = run.fit(known, starts=1).params
        return {name: np.concatenate([first[name], rest[1:]]) for name, rest in starts.items()}
