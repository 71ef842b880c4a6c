"""`UnitErrors`: its options, and the factors that they choose."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from bayeslabels.engines.dask.subsample import table_of
from bayeslabels.engines.definition import Definition
from bayeslabels.errors import InputError, check_choice, check_count
from bayeslabels.factors.balance import Balance
from bayeslabels.factors.gaussian import Gaussian
from bayeslabels.factors.items import Items
from bayeslabels.factors.normal import complete_priors
from bayeslabels.factors.patterns import MOST_ENUMERATED, PATTERN_PRIORS
from bayeslabels.factors.skew_t import SkewT
from bayeslabels.factors.unit_factors import MOST_LISTED, UnitFactors
from bayeslabels.papers.base import Model
from bayeslabels.papers.selection import choose_by_bic
from bayeslabels.papers.unit_errors.kmeans import constrained_means, prune, tie_floor
from bayeslabels.papers.unit_errors.mixture import ShiftedMixture
from bayeslabels.papers.unit_errors.result import UnitFit, UnitPosterior
from bayeslabels.papers.unit_errors.sums import read_rules
from bayeslabels.priors import Priors, as_priors, by_name
from bayeslabels.tables import limits
from bayeslabels.tables.moments import Moments, Scaling
from bayeslabels.tables.table import Table, logs_of

MOST_TRIED, MOST_COMPONENTS = 8, 50
DENSITIES = {"gaussian": Gaussian, "skew_t": SkewT}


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
    density : {"gaussian", "skew_t", "auto"}
        The shape of the error-free logs: the paper's, one with skew and heavy tails, or by BIC.
    components : int or "auto"
        How many of that shape the error-free density mixes. "auto" picks by BIC.
    covariance : {"per_component", "shared"}
    patterns : list, optional
        The only errors to allow, each a mapping of column to factor or a list of columns.
    typical : number or mapping by column, optional
        A value in the right unit. Without it, most of a column is assumed to be right.
    pattern_prior : {"auto", "free", "structured", "independent"}
        The paper's probability for each pattern, a prior that scales to many columns, or cells that
        go wrong independently. "auto" is "free" up to 32 patterns and "structured" past that. Where
        `components` or `density` is "auto", BIC chooses between "free" and "independent".
    rules : str or list of str, optional
        What the true values obey, such as "sales + `other income` == total within 1%" or
        "wages <= costs". They are evidence, not constraints. "auto" stands for the sums that most
        rows obey. A column that only a rule names is trusted.

    Examples
    --------
    >>> import bayeslabels as bl
    >>> rows, truth = bl.datasets.simulate_unit_errors(500)
    >>> fit = bl.UnitErrors(rows, factor=1000).fit()
    >>> bool((fit.predict(rows) == truth).mean() > 0.97)
    True
    """

    def __init__(
        self,
        data: Any,
        features: Any = None,
        *,
        factor: Any = 1000,
        density: str = "gaussian",
        components: int | str = 1,
        covariance: str = "per_component",
        patterns: Any = None,
        typical: Any = None,
        pattern_prior: str = "auto",
        rules: Any = None,
        weights: Any = None,
        priors: Priors | Mapping[str, Any] | None = None,
    ) -> None:
        check_choice("density", density, (*DENSITIES, "auto"))
        check_choice("covariance", covariance, ("per_component", "shared"))
        check_choice("pattern_prior", pattern_prior, ("auto", *PATTERN_PRIORS))
        if components != "auto":
            limits.check_limit(
                check_count("components", components), MOST_COMPONENTS, "components", ""
            )
        table = table_of(data, None, features, weights=weights, kinds="numbers")
        parsed = read_rules(rules, table)
        if more := [n for rule in parsed for n in rule.coefficients if n not in table.numbers]:
            factor = (
                factor if isinstance(factor, Mapping) else dict.fromkeys(table.features, factor)
            )
            names = [*table.features, *dict.fromkeys(more)]
            table = table_of(data, None, names, weights=weights, kinds="numbers")
        table, names = table if data is table else table.everywhere(logs_of), table.features
        if not isinstance(factor, UnitFactors):
            factor = UnitFactors.of(names, factor, patterns)
        values = by_name(typical, names, np.full(len(names), np.nan), "typical")
        if (values == 0).any():
            raise InputError("A typical value of zero says nothing of the unit. Give another.")
        typical = {name: x for name, x in zip(names, values, strict=True) if not np.isnan(x)}
        options = {"factor": factor, "components": components, "covariance": covariance}
        options |= {"density": density, "rules": [rule.text for rule in parsed]}
        options |= {"typical": typical, "pattern_prior": pattern_prior, "priors": as_priors(priors)}
        self._define(UnitDefinition(table, **options), data)


class UnitDefinition(Definition):
    """A prior over error patterns, and a mixture for the logs without errors."""

    tag, fit_type, posterior_type = "UnitErrors", UnitFit, UnitPosterior
    target_accept = 0.9  # the logit of a pattern that never occurs has a steep wall

    def __init__(self, table: Table, **options: Any) -> None:
        factors, prior = options["factor"], options["pattern_prior"]
        if prior not in ("auto", "free") and factors.listed is not None:
            raise InputError("Listed patterns each have their own probability. Drop pattern_prior.")
        self.rivals = [prior]
        if prior == "auto":
            few = factors.listed is not None or factors.count <= MOST_ENUMERATED
            several = factors.listed is None and factors.allowed[:, 1:].any(axis=1).sum() > 1
            self.rivals = ["free"] + ["independent"] * int(several) if few else ["structured"]
        if self.rivals[0] == "free":
            remedy = "Use pattern_prior='structured', or list fewer patterns."
            limits.check_limit(factors.count, MOST_LISTED, "patterns", remedy)
            cells = factors.count * len(table) * len(table.features)
            limits.check_numbers(cells, "cells over all patterns", remedy)
        super().__init__(table, **options | {"pattern_prior": self.rivals[0]})
        self.default_starts = 3 if options["density"] == "skew_t" else 6

    def check_table(self) -> None:
        for name, logs in self.table.numbers.items():
            if np.count_nonzero(~np.isnan(logs) & (self.table.weights > 0)) < 3:
                raise InputError(
                    f"Column {name!r} has under three values that are not zero. Leave it out."
                )

    def factors(self) -> tuple[ShiftedMixture, Priors]:
        table, options, factors = self.table, self.options, self.options["factor"]
        names, count, shared = (
            table.features,
            options["components"],
            options["covariance"] == "shared",
        )
        typical = np.log(np.abs([options["typical"].get(name, np.nan) for name in names]))
        kmeans = constrained_means(table.values().T, table.weights, factors, typical)
        scaling = Scaling(kmeans.centre, np.sqrt(np.diag(kmeans.covariance)))
        within = kmeans.covariance / np.outer(scaling.scale, scaling.scale)
        rows = count * len(names) ** 2 / table.total
        priors = complete_priors(options["priors"], names, scaling, within / count, rows)
        floor = tie_floor(kmeans) / scaling.scale**2 if count > 1 and not shared else None
        kind = DENSITIES.get(options["density"], Gaussian)
        normal = names, scaling, Moments(np.zeros((count, len(names))), within), priors
        density = kind(*normal, kind is SkewT, shared=shared, floor=floor, class_dim="component")

        if options["pattern_prior"] == "free" or factors.count <= MOST_ENUMERATED:
            states, pruned = factors.patterns(), None
        else:
            states, pruned = prune(table.values().T, factors, kmeans)
        prior = PATTERN_PRIORS[options["pattern_prior"]]
        labels = prior(factors, states, count, priors, ~np.isnan(typical))
        items, numbers = Items({}, count, priors), pd.Index(np.arange(1, count + 1))
        rules = read_rules(options["rules"], table)
        balance = Balance(rules, table, np.exp(factors.shifts(states))) if rules else None
        return ShiftedMixture(labels, items, density, numbers, kmeans, pruned, balance), priors

    def write(self, table: Table, mixture: Any) -> Any:
        from bayeslabels.papers.unit_errors.model import unit_errors

        return unit_errors(table, mixture)

    def choose(self, *fit: Any) -> tuple[Self, pd.DataFrame | None]:
        components, density = self.options["components"], self.options["density"]
        if "auto" not in (components, density):
            return self, None
        sizes = range(1, MOST_TRIED + 1) if components == "auto" else [components]
        shapes = [{"density": name} for name in DENSITIES] if density == "auto" else [{}]
        rivals = [shape | {"pattern_prior": prior} for shape in shapes for prior in self.rivals]
        return choose_by_bic(self, "components", sizes, *fit, rivals=rivals)
