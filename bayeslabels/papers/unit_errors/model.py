"""Di Zio, Guarnera & Rocci (2007), A mixture of mixture models: the unity measure error.

On the log scale a unit error is a known shift. A row has the error pattern l, with the shifts c_l,
with probability p_l. Without its errors it comes from a Gaussian mixture, with the weights q_m. So
its logs have the density, their (4),

    f(x) = sum over patterns l, components m of  p_l q_m Normal(x; mean_m + c_l, covariance_m)

This file has the PyMC model, then the public class, and then what its options stand for.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array
from bayeslabels.data import limits
from bayeslabels.data.moments import Moments, Scaling
from bayeslabels.data.table import Table, logs_of
from bayeslabels.distributions import is_distribution
from bayeslabels.errors import InputError, check_choice, check_count
from bayeslabels.factors.balance import Balance
from bayeslabels.factors.density import Density
from bayeslabels.factors.gaussian import Gaussian
from bayeslabels.factors.items import Items
from bayeslabels.factors.normal import complete_priors
from bayeslabels.factors.patterns import MAX_ENUMERATED, PATTERN_PRIORS
from bayeslabels.factors.skew_t import SkewT
from bayeslabels.factors.totals import Totals, find_totals
from bayeslabels.factors.unit_factors import MAX_LISTED, UnitFactors
from bayeslabels.inference import run
from bayeslabels.inference.definition import Definition
from bayeslabels.papers.base import Model
from bayeslabels.papers.inputs import table_of
from bayeslabels.papers.model_data import ModelData
from bayeslabels.papers.own_density import check_own_density, is_own_density, own_factor
from bayeslabels.papers.selection import SLOW_TOLERANCE, choose_by_bic
from bayeslabels.papers.unit_errors.kmeans import KMeans, constrained_means, prune, tie_floor
from bayeslabels.papers.unit_errors.mixture import MixtureOfParts, ShiftedMixture
from bayeslabels.papers.unit_errors.responsibilities import PatternResponsibilities
from bayeslabels.papers.unit_errors.result import UnitFit, UnitPosterior
from bayeslabels.papers.unit_errors.sums import read_rules
from bayeslabels.priors import Priors, as_priors, by_name, normal_prior_names

if TYPE_CHECKING:
    import pymc as pm
    import pytensor.tensor as pt
else:
    from bayeslabels.lazy import pm, pt  # these take seconds to import, and a fit needs neither

MAX_COMPONENTS_TRIED = 8  # by "auto". More rarely help, and can absorb real errors.
MAX_COMPONENTS = 50  # each has a covariance of its own to estimate
MIN_VALUES = 3  # in a column, for a mean and a variance
WHOLE_ROW_RATE = 0.002
"""The rate of rows that are wrong throughout, where they are too few for BIC to pay for a
parameter. At this rate a row must be 500 times as likely in the other unit to be corrected."""
MAX_WHOLE_ROW_GROWTH = 1.25  # a learnt rate may find a few more such rows, and not a whole tail
DENSITIES = {"gaussian": Gaussian, "skew_t": SkewT}


def unit_errors(data: ModelData) -> pm.Model:
    """Write the paper's model: a probability for each pattern, and a Gaussian mixture of logs."""
    from bayeslabels.factors.hidden_class import Components, HiddenClass, add_table
    from bayeslabels.factors.starts import Narrow

    data.require_papers_options()
    patterns = data.mixture.labels
    normal = data.mixture.density
    matrices = normal.dims["covariance"]

    with data.new_model() as model:
        _, logs, frequency = add_table(data.table, data.mixture)
        # The patterns that each row may have, and what any balance rules say of each.
        known = {
            name: pm.Data(name, values, dims=("row", "candidate"))
            for name, values in data.mixture.by_row(data.table).items()
        }

        # The probabilities p of the patterns, the clean one first, and q of the components.
        p = pm.Dirichlet("proportions", patterns.alpha, dims="pattern")
        if normal.classes == 1:
            q = pm.Deterministic("component_weights", pt.ones(1), dims="component")
        else:
            concentrations = np.full(normal.classes, float(data.priors.proportions))
            q = pm.Dirichlet("component_weights", concentrations, dims="component")
        patterns.add_derived({"proportions": p, "component_weights": q})  # records the error rates

        # The components' means and covariances. Their priors are in the logs' standard units.
        standard_means = pm.Normal(
            "standard_means",
            mu=normal.prior_mean,
            sigma=normal.prior_scale,
            dims=("component", "feature"),
            default_transform=Narrow(1.0),  # so that a chain's random start swaps no components
        )
        means = normal.scaling.centre + normal.scaling.scale * standard_means
        means = pm.Deterministic("means", means, dims=("component", "feature"))
        precision = pm.Wishart(
            "standard_precision",
            nu=normal.width + 1 + normal.prior_rows,
            V=np.linalg.inv(normal.prior_scatter),
            dims=matrices,
        )
        covariance = pt.linalg.inv(precision) * normal.units
        covariance = pm.Deterministic("covariance", covariance, dims=matrices)
        if normal.floor.any():  # keeps a component from shrinking onto tied values
            pm.Potential("no_collapse", -0.5 * (precision * normal.floor).sum())

        # The likelihood (4): each row sums over the patterns and the components.
        parameters = {
            "proportions": p,
            "component_weights": q,
            "means": means,
            "covariance": covariance,
        }
        HiddenClass(
            "features",
            Components(data.mixture, parameters, by_row=known),
            w=p[known["patterns"]][..., None] * q,
            frequency=frequency,
            observed=logs,
            dims=("row", "column"),
        )
    return model


def any_patterns_and_density(data: ModelData) -> pm.Model:
    """Write the same model for the other options. Each factor then adds its own priors."""
    from bayeslabels.factors.hidden_class import Components, HiddenClass, add_table

    with data.new_model() as model:
        _, logs, frequency = add_table(data.table, data.mixture)
        # The patterns that each row may have, and what any balance rules say of each.
        known = {
            name: pm.Data(name, values, dims=("row", "candidate"))
            for name, values in data.mixture.by_row(data.table).items()
        }
        probabilities = data.mixture.labels.add_priors()
        components = data.mixture.add_priors()

        is_candidate = known["patterns"] >= 0  # a row with few candidates is padded with -1
        weights = data.mixture.labels.weights(probabilities)[known["patterns"]]
        HiddenClass(
            "features",
            Components(data.mixture, probabilities | components, by_row=known),
            w=weights * is_candidate[..., None],
            frequency=frequency,
            observed=logs,
            dims=("row", "column"),
        )
    return model


class UnitErrors(Model[UnitFit, UnitPosterior]):
    """A model that finds values reported in a wrong unit, such as grams for kilograms.

    This is the model of Di Zio, Guarnera & Rocci. It compares related columns on the log scale. A
    row's class is its pattern of errors, which says which of its values are off, and by what
    factor.

    Zeros and missing values carry no evidence, and are never corrected. Signs are kept.

    Parameters
    ----------
    data : pandas, Polars or Dask frame, or (rows, features) array
        The table. It is never changed.
    features : list of column names, optional
        The numeric columns to compare, of which there may be up to 20. By default, all columns.
    factor : number, list, or mapping of column to either, default 1000
        The factor by which an error multiplies the true value, or a list of possible factors. A
        column that a mapping leaves out is taken to have no errors.
    density : {"gaussian", "skew_t", "auto"} or Density, default "gaussian"
        The distribution of the logs of the true values. "gaussian" is the paper's, "skew_t" allows
        skew and heavy tails, and "auto" chooses between those two by BIC.
    components : int or "auto", default 1
        The number of such distributions to mix for the true values. "auto" chooses it by BIC.
    covariance : {"per_component", "shared"}, default "per_component"
        Whether each component has its own covariance.
    patterns : list, optional
        The only patterns of errors to allow. Each is a mapping of column to factor, or a list of
        columns.
    typical : number or mapping by column, optional
        A typical value in the right unit. Without it, most values of a column are assumed to be
        right.
    pattern_prior : {"auto", "free", "structured", "independent"}, default "auto"
        How the probabilities of the patterns are modelled.

        - "free": each pattern has its own probability, as in the paper.
        - "structured": a prior with few parameters, which suits many columns.
        - "independent": the values of a row go wrong independently.
        - "auto": "free" for up to 32 patterns, and "structured" for more. If `components` or
          `density` is "auto", BIC chooses between "free" and "independent".
    rules : str or list of str, optional
        Relations that the true values obey, such as "wages <= costs" or "sales + other == total
        within 1%". Put a name that has spaces in backticks. Rules count as evidence, and are not
        enforced. "auto" finds the sums that most rows obey. A column that only a rule names is
        taken to have no errors.
    weights : column name or (rows,) array, optional
        How many individuals each row stands for. Pass survey weights to the result's `impact`
        instead.
    priors : Priors or dict, optional
        The priors for `sample()` and `fit(regularize=True)`. Means and covariances are those of the
        logs.

    Examples
    --------
    >>> import bayeslabels as bl
    >>> birds = bl.datasets.penguins()[["flipper_length_mm", "body_mass_g"]].dropna()
    >>> birds.loc[[10, 200], "body_mass_g"] *= 1000  # weighed in milligrams
    >>> fit = bl.UnitErrors(birds, factor=1000).fit()
    >>> sorted(fit.review().query("flagged").index)
    [10, 200]
    """

    def __init__(
        self,
        data: Any,
        features: Any = None,
        *,
        factor: Any = 1000,
        density: str | Density = "gaussian",
        components: int | str = 1,
        covariance: str = "per_component",
        patterns: Any = None,
        typical: Any = None,
        pattern_prior: str = "auto",
        rules: Any = None,
        weights: Any = None,
        priors: Priors | Mapping[str, Any] | None = None,
    ) -> None:
        if not is_own_density(density):
            check_choice("density", density, (*DENSITIES, "auto"))
        check_choice("covariance", covariance, ("per_component", "shared"))
        check_choice("pattern_prior", pattern_prior, ("auto", *PATTERN_PRIORS))
        if components != "auto":
            n_components = check_count("components", components)
            limits.check_limit(n_components, MAX_COMPONENTS, "components", "")

        table = table_of(data, None, features, weights=weights, kinds="numbers")
        parsed = read_rules(rules, table)
        in_rules = dict.fromkeys(name for rule in parsed for name in rule.coefficients)
        only_in_rules = [name for name in in_rules if name not in table.numbers]
        if only_in_rules:
            if not isinstance(factor, Mapping):
                factor = dict.fromkeys(table.features, factor)
            names = [*table.features, *only_in_rules]
            table = table_of(data, None, names, weights=weights, kinds="numbers")
        if data is not table:  # a table that the library passes holds logs already
            table = table.everywhere(logs_of)
        if not isinstance(factor, UnitFactors):
            factor = UnitFactors.of(table.features, factor, patterns)

        options = {
            "factor": factor,
            "components": components,
            "covariance": covariance,
            "density": density,
            "rules": [rule.text for rule in parsed],
            "typical": read_typical(typical, table.features),
            "pattern_prior": pattern_prior,
            "priors": as_priors(priors),
        }
        if is_own_density(density):
            check_own_density(table, options["priors"], covariance == "shared")
        elif any(rule.equality for rule in parsed) and not describes_columns(options["priors"]):
            options["totals_apart"] = True
        self._define(UnitDefinition(table, **options), data, priors)


def read_typical(typical: Any, names: list[Hashable]) -> dict[Hashable, float]:
    """Give the typical value of each column that has one."""
    values = by_name(typical, names, np.full(len(names), np.nan), "typical")
    if (values == 0).any():
        raise InputError("A typical value of zero says nothing of the unit. Give another.")
    return {name: value for name, value in zip(names, values, strict=True) if not np.isnan(value)}


def describes_columns(priors: Priors) -> bool:
    """Tell whether the user gave priors for the features, which any total must then obey too."""
    return any(prior is not None for prior in (priors.mean, priors.mean_scale, priors.covariance))


class UnitDefinition(Definition):
    """A prior over error patterns, and a mixture for the logs without errors.

    Two options are no arguments of `UnitErrors`. `totals_apart` takes the totals of sums out of the
    mixture, and `whole_row_rate` is for the independent prior. Files of formats 1 to 3 lack both,
    and so keep their numbers.

    Attributes
    ----------
    rivals : list of str
        The pattern priors that BIC may choose among. The first is this model's.
    """

    tag = "UnitErrors"
    fit_type = UnitFit
    posterior_type = UnitPosterior
    implied_options = ("totals_apart", "whole_row_rate")
    target_accept = 0.9  # the logit of a pattern that never occurs has a steep wall

    def __init__(self, table: Table, **options: Any) -> None:
        factors = options["factor"]
        self.rivals = pattern_priors(factors, options["pattern_prior"], "totals_apart" in options)
        if self.rivals[0] == "free":
            remedy = "Use pattern_prior='structured', or list fewer patterns."
            limits.check_limit(factors.count, MAX_LISTED, "patterns", remedy)
            n_cells = factors.count * len(table) * len(table.features)
            limits.check_numbers(n_cells, "cells over all patterns", remedy)
        super().__init__(table, **options | {"pattern_prior": self.rivals[0]})
        self.default_starts = (
            6 if options["density"] in ("gaussian", "auto") else 3
        )  # others are slow

    @property
    def usable_priors(self) -> set[str]:
        priors = self.options["priors"]
        density = self.options["density"]
        names = {"epsilon"}
        if self.options["components"] != 1:
            names.add("proportions")
        if not is_own_density(density):
            names |= normal_prior_names(priors)
        if density in ("skew_t", "auto") and is_distribution(priors.tail_df):
            names.add("tail_df")
        return names

    def check_table(self) -> None:
        for name, logs in self.table.numbers.items():
            if np.count_nonzero(~np.isnan(logs) & (self.table.weights > 0)) < MIN_VALUES:
                raise InputError(
                    f"Column {name!r} has fewer than three values that are not zero. Leave it out."
                )

    def factors(self) -> tuple[ShiftedMixture, Priors]:
        table = self.table
        options = self.options
        factors = options["factor"]
        count = options["components"]
        logs = table.values().T
        typical = np.log(np.abs([options["typical"].get(name, np.nan) for name in table.features]))
        kmeans = constrained_means(logs, table.weights, factors, typical)

        if options["pattern_prior"] == "free" or factors.count <= MAX_ENUMERATED:
            states = factors.patterns()
            pruned = None
        else:
            states, pruned = prune(logs, factors, kmeans)
        rules = read_rules(options["rules"], table)
        balance = Balance(rules, table, np.exp(factors.shifts(states))) if rules else None
        totals = self.totals(balance, kmeans)
        components = pd.Index(np.arange(1, count + 1))
        density: Any
        if is_own_density(options["density"]):
            cleaned = pd.DataFrame(kmeans.cleaned, columns=table.features)
            density = own_factor(options["density"], cleaned, components, "component")
            priors = options["priors"]
        else:
            density, priors = self.normal_density(kmeans, totals)

        pattern_prior = PATTERN_PRIORS[options["pattern_prior"]]
        anchored = ~np.isnan(typical)
        whole_row_rate = options.get("whole_row_rate", 0.0)
        labels = pattern_prior(factors, states, count, priors, anchored, whole_row_rate)
        kind: Any = ShiftedMixture if totals is None else MixtureOfParts
        no_items = Items({}, count, priors)
        return kind(labels, no_items, density, components, kmeans, pruned, balance, totals), priors

    def totals(self, balance: Balance | None, kmeans: KMeans) -> Totals | None:
        """Find the totals of the sums that most rows obey, if they are to leave the density."""
        if balance is None or not self.options.get("totals_apart"):
            return None
        rates = zip(balance.rules, balance.broken, strict=True)
        sums = [rule for rule, broken in rates if rule.equality and broken < 0.5]
        columns = find_totals(sums, self.table.features, kmeans.centre)
        return Totals(columns, kmeans.centre, kmeans.covariance) if columns else None

    def normal_density(self, kmeans: KMeans, totals: Totals | None) -> tuple[Gaussian, Priors]:
        """Make the density of the error-free logs, with priors that are scaled to a rough fit."""
        names = self.table.features
        count = self.options["components"]
        shared = self.options["covariance"] == "shared"
        scale = np.sqrt(np.diag(kmeans.covariance))
        correlation = kmeans.covariance / np.outer(scale, scale)
        prior_rows = count * len(names) ** 2 / self.table.total
        priors = complete_priors(
            self.options["priors"],
            names,
            Scaling(kmeans.centre, scale),
            correlation / count,
            prior_rows,
        )

        parts = np.arange(len(names)) if totals is None else totals.parts
        kind = DENSITIES.get(self.options["density"], Gaussian)
        can_collapse = count > 1 and not shared
        density = kind(
            [names[part] for part in parts],
            Scaling(kmeans.centre[parts], scale[parts]),
            Moments(np.zeros((count, len(parts))), correlation[np.ix_(parts, parts)]),
            priors if totals is None else priors_of_parts(priors, parts),
            kind is SkewT,
            shared=shared,
            floor=(tie_floor(kmeans) / scale**2)[parts] if can_collapse else None,
            class_dim="component",
            feature_dim="feature" if totals is None else "part",
        )
        return density, priors

    def write_pymc_model(self, table: Table, mixture: Any) -> Any:
        data = ModelData(table, mixture, self.priors)
        return (
            unit_errors(data) if self.has_papers_options(data) else any_patterns_and_density(data)
        )

    def has_papers_options(self, data: ModelData) -> bool:
        """Tell whether the function `unit_errors` is this model."""
        is_gaussian = type(data.mixture.density) is Gaussian and data.mixture.totals is None
        return self.options["pattern_prior"] == "free" and is_gaussian and data.priors_are_numbers

    def settled(
        self, regularize: bool = False, starts: int | None = None, seed: int | None = 0
    ) -> tuple[Self, pd.DataFrame | None]:
        fit = (regularize, starts, seed)
        components = self.options["components"]
        density = self.options["density"]
        if "auto" not in (components, density):
            return self.choose_pattern_prior(*fit)
        sizes = range(1, MAX_COMPONENTS_TRIED + 1) if components == "auto" else [components]
        shapes = [{"density": name} for name in DENSITIES] if density == "auto" else [{}]
        rivals = [shape | {"pattern_prior": prior} for shape in shapes for prior in self.rivals]
        return self.choose_among(sizes, rivals, *fit)

    def choose_among(
        self, sizes: Sequence[int], rivals: list[dict[str, Any]], *fit: Any
    ) -> tuple[Self, pd.DataFrame]:
        """Choose by BIC among some numbers of components and some sets of options.

        An independent prior that competes with another may have rare rows that are wrong
        throughout, or a component would be spent on them.
        """
        if len(self.rivals) == 1:
            return choose_by_bic(self, "components", sizes, *fit, rivals=rivals)
        model = self.replace(whole_row_rate=WHOLE_ROW_RATE)
        best, selection = choose_by_bic(model, "components", sizes, *fit, rivals=rivals)
        if best.options["pattern_prior"] != "independent":
            return best.replace(whole_row_rate=0.0), selection
        return best.settle_whole_rows(*fit), selection

    def settle_whole_rows(self, *fit: Any) -> Self:
        """Replace the fixed rate of rows that are wrong throughout by none, or by a learnt one.

        A fixed rate finds such rows, but does not count them. It stays only where a learnt rate
        would grow to take in the density's tail.
        """
        n_found = self.count_whole_rows(*fit)
        if n_found == 0:
            return self.replace(whole_row_rate=0.0)
        learnt = self.replace(pattern_prior="structured", whole_row_rate=0.0)
        is_stable = learnt.count_whole_rows(*fit) <= MAX_WHOLE_ROW_GROWTH * n_found
        return learnt if is_stable else self

    def count_whole_rows(self, *fit: Any) -> int:
        """Fit the model roughly, and count the rows in which it finds every value wrong."""
        maximum = run.fit(self, *fit, tolerance=SLOW_TOLERANCE)
        terms = self.engine.log_terms(maximum.params)
        responsibilities = PatternResponsibilities.of(terms, predictive=False)
        states = responsibilities.patterns[responsibilities.most_probable()[0]]

        is_doubted = self.options["factor"].allowed[:, 1:].any(axis=1)
        is_judged = is_doubted & ~np.isnan(self.table.values().T)
        is_wrong = states > 0
        return int(((is_wrong | ~is_judged).all(axis=1) & is_wrong.any(axis=1)).sum())

    def choose_pattern_prior(self, *fit: Any) -> tuple[Self, pd.DataFrame | None]:
        """Decide, beside a total, whether whole rows go wrong more often than single cells imply.

        A sum shows every error but that of a whole row, which only the tail of the density can
        tell from a large firm. A Gaussian's tail is too short for that, so the skew-t judges.
        """
        if len(self.rivals) == 1 or not isinstance(self.mixture, MixtureOfParts):
            return self, None
        priors = replace(self.options["priors"], tail_df=Priors.tail_df)
        judge = self.replace(pattern_prior="auto", priors=priors)
        rivals = [{"density": "skew_t", "pattern_prior": prior} for prior in self.rivals]
        best, selection = judge.choose_among([1], rivals, *fit)
        chosen = {name: best.options[name] for name in ("pattern_prior", "whole_row_rate")}
        return self.replace(**chosen), selection


def pattern_priors(factors: UnitFactors, option: str, has_totals: bool) -> list[str]:
    """Name the priors over patterns that the option `pattern_prior` allows, the default first."""
    are_listed = factors.listed is not None
    if are_listed and option not in ("auto", "free"):
        raise InputError("Listed patterns each have their own probability. Drop pattern_prior.")
    if option != "auto":
        return [option]
    if are_listed:
        return ["free"]

    are_few = factors.count <= MAX_ENUMERATED
    names = ["free" if are_few else "structured"]
    n_doubted_columns = factors.allowed[:, 1:].any(axis=1).sum()
    if n_doubted_columns > 1 and (are_few or has_totals):
        names.append("independent")
    return names


def priors_of_parts(priors: Priors, parts: Array) -> Priors:
    """Keep the entries of some columns, in priors whose defaults have been filled in."""
    return replace(
        priors,
        mean=np.array(priors.mean)[parts].tolist(),
        mean_scale=np.array(priors.mean_scale)[parts].tolist(),
        covariance=np.array(priors.covariance)[np.ix_(parts, parts)].tolist(),
    )
