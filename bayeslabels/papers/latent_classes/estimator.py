"""Kim & Jung (1994), On EM algorithm for discrete classification with Bahadur model.

    P(x) = sum over classes k of q_k P(x | k)

In the first-order model the items are independent within a class, which without labels is latent
class analysis. In the full model each pattern has its own probability, their (2.1).
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.engines.compiled.labels import Labels
from bayeslabels.errors import InputError, check_choice, check_count
from bayeslabels.factors.densities import no_numbers
from bayeslabels.factors.full_table import FullTable
from bayeslabels.factors.items import Items
from bayeslabels.factors.mixture import Mixture
from bayeslabels.factors.proportions import SAMPLINGS, Certain, Hidden
from bayeslabels.papers.base import Model
from bayeslabels.papers.latent_classes.bahadur import is_identified
from bayeslabels.papers.latent_classes.result import LatentFit, LatentPosterior
from bayeslabels.papers.selection import choose_by_bic
from bayeslabels.priors import Priors, as_priors
from bayeslabels.tables import limits
from bayeslabels.tables.build import build_table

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

    Examples
    --------
    >>> import bayeslabels as bl
    >>> fit = bl.LatentClasses(bl.datasets.solomon(), "iq", weights="count", order="full").fit()
    >>> round(fit.apparent_error(), 4)
    0.4413
    """

    _fit_type, _posterior_type = LatentFit, LatentPosterior
    _default_starts = 40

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
    ) -> None:
        check_choice("order", order, ("first", "full"))
        check_choice("use_labels", use_labels, ("known", "start"))
        check_choice("sampling", sampling, SAMPLINGS)
        table = self._table = build_table(data, label, features, weights=weights, kinds="items")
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
            FullTable.check_size(table.levels)
        self._options = {
            "classes": classes,
            "order": order,
            "use_labels": use_labels,
            "sampling": sampling,
            "priors": as_priors(priors),
        }

    def _build(self) -> tuple[Mixture, Priors]:
        table, options = self._table, self._options
        count, priors = options["classes"], options["priors"]
        labels: Labels = Hidden(count, len(table.group_totals), priors.proportions)
        if len(table.classes) and options["use_labels"] == "known":
            labels = Certain(table.group_totals, options["sampling"], priors.proportions)
        items = (FullTable if options["order"] == "full" else Items)(
            table.levels, count, priors.items
        )
        names = table.classes if len(table.classes) else pd.Index(np.arange(1, count + 1))
        return Mixture(labels, items, no_numbers(count), names), priors

    def _choose(
        self, regularize: bool, starts: int | None, seed: int | None
    ) -> tuple[Self, pd.DataFrame | None]:
        if self._options["classes"] != "auto":
            return self, None
        sizes = np.array([len(levels) for levels in self._table.levels.values()])
        counts = (
            count for count in range(1, int(min(MOST_TRIED, max(self._table.total, 1))) + 1)
            if is_identified(sizes, count)
        )  # fmt: skip
        return choose_by_bic(self, "classes", counts, regularize, starts, seed)

    def _starts(self, count: int | None, rng: np.random.Generator) -> Iterator[Array]:
        table, mixture = self._table, self._mixture
        if self._options["use_labels"] == "start":  # the M-step from (3.14) is the labels' own fit
            yield mixture.pack(self._replace(use_labels="known")._fit(starts=1)._draws)[0]
            yield from (mixture.start(table, rng) for _ in range((count or 1) - 1))
        else:
            complete = len(table.classes) and not table.group_totals[len(table.classes)]
            yield from super()._starts(count or (1 if complete else None), rng)
