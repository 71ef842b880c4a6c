"""What a result says of its covariates: odds ratios, and error rates by group."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import evenly_spaced, select
from bayeslabels.data.covariates import strata
from bayeslabels.errors import InputError, listing
from bayeslabels.report import plots
from bayeslabels.report.page import Section
from bayeslabels.results.base import percent
from bayeslabels.results.estimate import Estimate
from bayeslabels.results.record import LEVEL

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LISTED, SHARE_DRAWS = 30, 50
EMPTY_SHARE = 1e-3  # of a class at some level of a covariate
ENDLESS_RATIO = 1e6  # of an interval's ends, which no finite maximum gives


def with_interval(result: Estimate, name: str, level: float) -> pd.DataFrame:
    """Tabulate a parameter's entries with their intervals."""
    low, high = (ends.to_series() for ends in result.interval(name, level))
    return pd.DataFrame({"estimate": result.params[name].to_series(), "low": low, "high": high})


class MembershipMethods(Estimate):
    """The effects of `covariates` on the classes."""

    @property
    def _has_covariates(self) -> bool:
        return "coefficients" in self.record.mixture.labels.dims

    def __dir__(self) -> list[str]:
        """List only the methods that apply, for a program that draws every plot."""
        absent = () if self._has_covariates else ("odds_ratios", "plot_odds_ratios", "class_shares")
        return [name for name in super().__dir__() if name not in absent]

    def odds_ratios(self, level: float = LEVEL) -> pd.DataFrame:
        """Tabulate how one unit of each covariate multiplies a class's odds against the first's."""
        if not self._has_covariates:
            raise InputError("Odds ratios need covariates, and two classes or more. Name some.")
        table = with_interval(self, "coefficients", level).drop("intercept", level="term")
        table = table.drop(self._classes[0], level="class").clip(upper=700).apply(np.exp)
        return table.rename(columns={"estimate": "odds_ratio"})

    def class_shares(self) -> pd.DataFrame:
        """Tabulate the classes' mean shares at each level of each covariate, or in each fifth."""
        if not self._has_covariates:
            raise InputError("Without covariates the shares are params['proportions'].")
        definition, draws = self.model.definition, self.record.draws
        few = select(draws, evenly_spaced(self.record.count, SHARE_DRAWS))
        table = definition.fitted_table
        rows = definition.engine.log_terms(few).on(table.without_labels()).prior_weights()
        shares = (rows / rows.sum(axis=2, keepdims=True)).mean(axis=0)
        codes, levels = strata(table.side_tables["covariates"])
        means = {
            (name, level): np.average(shares[own == k], 0, table.weights[own == k] + 1e-12)
            for own, (name, names) in zip(codes, levels.items(), strict=True)
            for k, level in enumerate(names)
        }
        return pd.DataFrame(means, self._classes).T.rename_axis(["column", "level"])

    def plot_odds_ratios(self, ax: Axes | None = None) -> Axes:
        """Draw the odds ratios with their 90% intervals."""
        table = self.odds_ratios()
        table = table.dropna() if table["low"].notna().any() else table  # some may be infinite
        table.index = pd.Index([f"{term}: {name}" for name, term in table.index])
        return plots.intervals(table, f"odds ratio against {self._classes[0]}", ax, ratios=True)

    def _cautions(self) -> list[str]:
        """Name the odds ratios that an empty cell sends to zero or infinity."""
        cautions = super()._cautions()
        if not self._has_covariates or self._has_priors or not self._table.side_tables:
            return cautions
        if self.class_shares().min(axis=None) > EMPTY_SHARE:
            return cautions
        ratios = self.odds_ratios()
        endless = ratios.index[~(ratios["high"] < ENDLESS_RATIO * ratios["low"])]
        if len(endless):
            cautions.append(
                f"The odds ratios of {listing(endless.unique('term'))} are zero or infinite, since "
                "some class has no rows at a level. Use regularize=True or sample()."
            )
        return cautions

    def _membership_sections(self) -> list[Section]:
        if not self._has_covariates:
            return []
        text = (
            f"How one unit of each covariate multiplies the odds of a class against the class "
            f"{self._classes[0]}, with 90% intervals."
        )
        table = self.odds_ratios().reset_index()[:LISTED]
        return [Section("Covariates", text, table, [self.plot_odds_ratios])]


def noise_rates(result: Estimate, level: float) -> pd.DataFrame:
    """Tabulate the error rates of a result whose noise is by group."""
    labels: Any = result.record.mixture.labels
    table = with_interval(result, "stratum_error_rate", level)
    table.insert(0, "labels", labels.sizes)
    table.index = pd.MultiIndex.from_tuples(labels.strata, names=["column", "level"])
    return table.rename(columns={"estimate": "error_rate"})


def plot_noise_rates(rates: pd.DataFrame, ax: Axes | None) -> Axes:
    """Draw such a table. Of very many groups it shows the worst."""
    rates = rates if len(rates) <= LISTED else rates.nlargest(LISTED, "error_rate")
    names = [f"{column} = {level}" for column, level in rates.index]
    return plots.intervals(rates.drop(columns="labels").set_axis(names), "error rate", ax)


def describe_noise_rates(rates: pd.DataFrame) -> list[str]:
    """Say where the errors are most and least common."""
    findings = []
    for column, own in rates["error_rate"].groupby(level="column", sort=False):
        least, most = (f"{percent(own.iloc[k])} ({own.index[k][1]})" for k in
                       (own.argmin(), own.argmax()))  # fmt: skip
        findings.append(f"By {column}, the error rate runs from {least} to {most}.")
    return findings
