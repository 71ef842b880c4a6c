"""Di Zio, Guarnera & Rocci (2007), A mixture of mixture models: the unity measure error.

On the log scale a unit error is a known shift c_l, and the error-free rows are a Gaussian mixture,
their (4):

    f(x) = sum over patterns l, components m of  p_l q_m Normal(x; mean_m + c_l, covariance_m)
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayeslabels.engines.compiled.elliptical import complete_priors
from bayeslabels.errors import InputError, check_choice, check_count
from bayeslabels.factors.gaussian import Elliptical
from bayeslabels.factors.items import Items
from bayeslabels.factors.patterns import MOST_ENUMERATED, PATTERN_PRIORS
from bayeslabels.factors.unit_factors import MOST_LISTED, Factors
from bayeslabels.papers.base import Model
from bayeslabels.papers.selection import choose_by_bic
from bayeslabels.papers.unit_errors.kmeans import Pilot, constrained_means, prune, tie_floor
from bayeslabels.papers.unit_errors.mixture import ShiftedMixture
from bayeslabels.papers.unit_errors.result import UnitFit, UnitPosterior
from bayeslabels.priors import Priors, as_priors, by_name
from bayeslabels.tables import limits
from bayeslabels.tables.build import build_table
from bayeslabels.tables.moments import Moments, Scaling
from bayeslabels.tables.table import logs_of

MOST_TRIED, MOST_COMPONENTS = 8, 50


class UnitErrors(Model[UnitFit, UnitPosterior]):
    """Find the cells of related columns that were reported in a wrong unit.

    Zeros and missing cells carry no evidence and are never corrected. Signs are kept.

    Parameters
    ----------
    data, weights, priors
        As for `UncertainLabels`. `weights` are frequencies; survey weights go to `impact`.
    features : list of column names, optional
        Up to 20 numeric columns. By default all columns.
    factor : number, list, or mapping of column to either
        What a wrong value is the true one times. A column that a mapping leaves out is trusted.
    components : int or "auto"
        Gaussians in the error-free density. "auto" picks by BIC, and suits skewed data.
    covariance : {"per_component", "shared"}
    patterns : list, optional
        The only errors to allow, each a mapping of column to factor or a list of columns.
    typical : number or mapping by column, optional
        A value in the right unit. Without it, most of a column is assumed to be right.
    pattern_prior : {"auto", "free", "structured", "independent"}
        The paper's probability for each pattern, a prior that scales to many columns, or cells that
        go wrong independently. "auto" is "free" up to 32 patterns and "structured" past that. With
        `components="auto"`, BIC chooses between "free" and "independent".

    Examples
    --------
    >>> import bayeslabels as bl
    >>> rows, truth = bl.datasets.simulate_unit_errors(500)
    >>> fit = bl.UnitErrors(rows, factor=1000).fit()
    >>> bool((fit.predict(rows) == truth).mean() > 0.97)
    True
    """

    _fit_type, _posterior_type = UnitFit, UnitPosterior
    _default_starts = 6
    _target_accept = 0.9  # the logit of a pattern that never occurs has a steep wall

    def __init__(
        self,
        data: Any,
        features: Any = None,
        *,
        factor: Any = 1000,
        components: int | str = 1,
        covariance: str = "per_component",
        patterns: Any = None,
        typical: Any = None,
        pattern_prior: str = "auto",
        weights: Any = None,
        priors: Priors | Mapping[str, Any] | None = None,
    ) -> None:
        check_choice("covariance", covariance, ("per_component", "shared"))
        check_choice("pattern_prior", pattern_prior, ("auto", *PATTERN_PRIORS))
        if components != "auto":
            limits.check_limit(
                check_count("components", components), MOST_COMPONENTS, "components", ""
            )
        table = build_table(data, None, features, weights=weights, kinds="numbers")
        self._table, names = table if data is table else table.everywhere(logs_of), table.features
        factors = self._factors = (
            factor if isinstance(factor, Factors) else Factors.of(names, factor, patterns)
        )
        self._typical = by_name(typical, names, np.full(len(names), np.nan), "typical")
        if (self._typical == 0).any():
            raise InputError("A typical value of zero says nothing of the unit. Give another.")
        if pattern_prior not in ("auto", "free") and factors.listed is not None:
            raise InputError("Listed patterns each have their own probability. Drop pattern_prior.")
        few = factors.listed is not None or factors.count <= MOST_ENUMERATED
        self._rivals = [pattern_prior]
        if pattern_prior == "auto":
            several = factors.listed is None and factors.allowed[:, 1:].any(axis=1).sum() > 1
            self._rivals = ["free"] + ["independent"] * int(several) if few else ["structured"]
        if self._rivals[0] == "free":
            remedy = "Use pattern_prior='structured', or list fewer patterns."
            limits.check_limit(factors.count, MOST_LISTED, "patterns", remedy)
            cells = factors.count * len(table) * len(names)
            limits.check_limit(cells, limits.CELLS // 2, "cells over all patterns", remedy)
        for name, logs in self._table.numbers.items():
            if np.count_nonzero(~np.isnan(logs) & (table.weights > 0)) < 3 and data is not table:
                raise InputError(
                    f"Column {name!r} has under three values that are not zero. Leave it out."
                )
        self._options = {
            "factor": factors,
            "components": components,
            "covariance": covariance,
            "typical": {n: t for n, t in zip(names, self._typical, strict=True) if not np.isnan(t)},
            "pattern_prior": self._rivals[0],
            "priors": as_priors(priors),
        }

    @cached_property
    def _pilot(self) -> Pilot:
        table, typical = self._table, np.log(np.abs(self._typical))
        return constrained_means(table.values().T, table.weights, self._factors, typical)

    def _build(self) -> tuple[ShiftedMixture, Priors]:
        options, factors, pilot, names = (
            self._options,
            self._factors,
            self._pilot,
            self._table.features,
        )
        count, shared = options["components"], options["covariance"] == "shared"
        scaling = Scaling(pilot.centre, np.sqrt(np.diag(pilot.covariance)))
        within = pilot.covariance / np.outer(scaling.scale, scaling.scale)
        rows = count * len(names) ** 2 / self._table.total
        priors = complete_priors(options["priors"], names, scaling, within / count, rows)
        floor = tie_floor(pilot) / scaling.scale**2 if count > 1 else None
        moments = Moments(np.zeros((count, len(names))), within)
        density = Elliptical(
            names, scaling, moments, priors, shared=shared, floor=None if shared else floor
        )
        density.class_dim = "component"

        if options["pattern_prior"] == "free" or factors.count <= MOST_ENUMERATED:
            states, candidates = factors.patterns(), None
        else:
            states, candidates = prune(self._table.values().T, factors, pilot)
        prior = PATTERN_PRIORS[options["pattern_prior"]]
        labels = prior(factors, states, count, priors, ~np.isnan(self._typical))
        numbers = pd.Index(np.arange(1, count + 1))
        return ShiftedMixture(
            labels, Items({}, count, 1), density, numbers, pilot, candidates
        ), priors

    def _choose(
        self, regularize: bool, starts: int | None, seed: int | None
    ) -> tuple[Self, pd.DataFrame | None]:
        if self._options["components"] != "auto":
            return self, None
        sizes, models, tables = range(1, MOST_TRIED + 1), [], []
        for prior in self._rivals:
            rival = self._replace(pattern_prior=prior)
            model, table = choose_by_bic(rival, "components", sizes, regularize, starts, seed)
            models.append(model)
            tables.append(table.assign(pattern_prior=prior))
        return models[np.argmin([table["bic"].min() for table in tables])], pd.concat(tables)
