"""`LatentClasses`: its options, and the factors that they choose."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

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
from bayeslabels.papers.selection import choose_by_bic
from bayeslabels.priors import Priors, as_priors, without_distributions

MOST_TRIED = 12


class LatentClasses(Model[LatentFit, LatentPosterior]):
    """Classes of categorical items, with labels that are known, partly known or absent.

    Parameters
    ----------
    data, features, priors
        As for `UncertainLabels`. Every feature is categorical, and a missing cell is summed out.
    label : column name or (rows,) array, optional
    classes : int or "auto", optional
        By default the labels' number, or without labels "auto", which picks by BIC. Classes
        without labels are numbered from 1, the largest first.
    order : {"first", "full"}
    use_labels : {"known", "start"}
        Whether labels are certain, or only start EM as in the paper's (3.14).
    sampling : {"mixture", "separate"}
        Whether labelled rows count toward the class proportions, as in the paper's (3.7).
    weights : column name or (rows,) array, optional
        Counts, for a table of patterns.
    covariates : column name or list of them, optional
        Columns on which the classes' shares depend. See the result's `odds_ratios`. With "auto",
        the number of classes is chosen without them.

    Examples
    --------
    >>> import bayeslabels as bl
    >>> fit = bl.LatentClasses(bl.datasets.solomon(), "iq", weights="count", order="full").fit()
    >>> round(fit.apparent_error(), 4)
    0.4413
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
        roles = {"weights": weights, "covariates": covariates}
        table = table_of(data, label, features, **roles, kinds="items", unlabelled=True)
        named = len(table.classes)
        if named and classes not in (None, "auto", named):
            raise InputError(f"The labels have {named} classes, not {classes!r}. Drop classes=.")
        if not named and use_labels == "start":
            raise InputError("use_labels='start' needs labels. Name the label column.")
        classes = named or ("auto" if classes is None else classes)
        if classes != "auto":
            limits.check_limit(check_count("classes", classes), limits.CLASSES, "classes", "")
            if classes > table.total:  # type: ignore[operator]
                raise InputError(
                    f"There are fewer cases than the {classes} classes. Ask for fewer."
                )
        if order == "full":
            count_patterns(table.levels)
        options = {
            "classes": classes,
            "order": order,
            "use_labels": use_labels,
            "sampling": sampling,
        }
        self._define(LatentDefinition(table, **options, priors=as_priors(priors)), data)


class LatentDefinition(Definition):
    """Proportions, with or without labels, and the items."""

    tag, fit_type, posterior_type = "LatentClasses", LatentFit, LatentPosterior

    def factors(self) -> tuple[Mixture, Priors]:
        table, options = self.table, self.options
        count, priors = options["classes"], options["priors"]
        names = table.classes if len(table.classes) else pd.Index(np.arange(1, count + 1))
        known = len(table.classes) > 0 and options["use_labels"] == "known"
        labels: Labels = Hidden(count, table, priors)
        if table.covariates is not None and count > 1:
            labels = Membership(table, names, priors, known, options["sampling"] == "separate")
        elif known:
            labels = Certain(table, options["sampling"], priors)
        items = (FullTable if options["order"] == "full" else Items)(table.levels, count, priors)
        return Mixture(labels, items, NoNumbers(count), names), priors

    def write(self, table: Table, mixture: Mixture) -> Any:
        from bayeslabels.papers.latent_classes.model import latent_classes

        return latent_classes(table, mixture)

    @property
    def default_starts(self) -> int:  # type: ignore[override]
        """One start is enough if every row has a label. Otherwise there are many maxima."""
        table = self.table
        all_labelled = len(table.classes) and not table.group_totals[len(table.classes)]
        return 1 if all_labelled else 40

    def plain(self) -> Definition:
        return self.replace(replace(self.table, covariates=None))

    def choose(self, *fit: Any) -> tuple[Self, pd.DataFrame | None]:
        if self.options["classes"] != "auto":
            return self, None
        if self.table.covariates is not None:
            chosen, selection = self.plain().choose(*fit)
            return self.replace(classes=chosen.options["classes"]), selection
        sizes = np.array([len(levels) for levels in self.table.levels.values()])
        counts = range(1, int(min(MOST_TRIED, max(self.table.total, 1))) + 1)
        return choose_by_bic(self, "classes", [n for n in counts if is_identified(sizes, n)], *fit)

    def starts(self, count: int | None, rng: np.random.Generator) -> Params:
        table = self.table
        if self.options["use_labels"] == "known":
            return super().starts(count, rng)
        starts = self.mixture.starts(table, count or 1, rng)
        known = self.replace(use_labels="known", priors=without_distributions(self.priors))
        first = run.fit(known, starts=1).params  # the M-step from (3.14) is the labels' own fit
        return {name: np.concatenate([first[name], rest[1:]]) for name, rest in starts.items()}
