"""The result of the audit: a stack of models behind the usual interface."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeslabels.arrays import Array, central_interval, safe_log
from bayeslabels.errors import InputError, check_choice, check_share, warn
from bayeslabels.factors.noise import NOISE_DIMS, both_directions
from bayeslabels.papers.discriminants.result import draw_rows, space_sections
from bayeslabels.papers.uncertain_labels.result import label_and_class
from bayeslabels.priors import Priors
from bayeslabels.report import check_plots, checks, plots
from bayeslabels.report.checks import Check
from bayeslabels.report.diagnostics import diagnose
from bayeslabels.report.page import Section
from bayeslabels.report.predictive import Discrepancies, label_discrepancies, prior_sensitivity
from bayeslabels.results.base import percent, with_interval
from bayeslabels.results.noise import NoiseMethods
from bayeslabels.results.posterior import Posterior, sampler_sections
from bayeslabels.results.record import LEVEL, Record
from bayeslabels.results.scoring import loo_check
from bayeslabels.results.storage import describe
from bayeslabels.tables.screening import describe_left_out
from bayeslabels.tables.table import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RATE_DRAWS = 4000


def label_and_true(record: Record, rows: Table) -> Array:
    """Give each row's (row, class) probability of its given label and of each true class."""
    count = len(record.classes)
    by_group = np.concatenate(
        [record.means["label_given_true"].T, np.ones((1, count)), np.eye(count)]
    )
    return record.predict(rows.without_labels()) * by_group[rows.groups]


def noise_log_prior(record: Any) -> Array:
    """Give each draw's log prior of the noise matrix alone, less a constant."""
    simplexes = record.definition.compiled.labels
    log_p, size = safe_log(simplexes.pack(record.draws)), simplexes.size
    return log_p[:, :size] @ (np.concatenate(simplexes.concentrations)[:size] - 1)


class Stack:
    """The audit's record: its members' records, mixed by weight."""

    digest = None

    def __init__(self, table: Table, weighted: list[tuple[float, Record]], held_out: Array) -> None:
        self.table, self.classes, self.responsibilities = table, table.classes, held_out
        self.weighted, self.light = weighted, self

    def mixed(self, part: Callable[[Record], Array]) -> Array:
        """Average something over the members."""
        return np.sum([weight * part(record) for weight, record in self.weighted if weight], axis=0)

    def predict(self, rows: Table) -> Array:
        """Give new rows' (row, class) probabilities."""
        joint = self.mixed(lambda record: label_and_true(record, rows)) + 1e-300
        return joint / joint.sum(axis=1, keepdims=True)


class Audit(NoiseMethods):
    """What a stack of models says about the labels.

    Attributes
    ----------
    members : DataFrame
        Each model's stacking `weight`, its `error_rate`, its held-out log score of the given labels
        (`elpd`), the standard error of that score's gap to the best (`dse`), and `scored_by`.
    left_out : dict
        The columns that were not used, with the reason.
    """

    record: Stack

    def __init__(
        self,
        table: Table,
        members: pd.DataFrame,
        results: dict[str, Any],
        vectors: Array,
        interval: Array | None,
        left_out: dict[Hashable, str],
        *,
        quiet: bool = True,
    ) -> None:
        self.members, self.left_out, self._results, self._interval = (
            members,
            left_out,
            results,
            interval,
        )
        weighted = [(members["weight"][name], result.record) for name, result in results.items()]
        self.record = Stack(table, weighted, vectors)
        for check in () if quiet else (self._agreement(), self._overlap):
            if check.status != "pass":
                warn(f"{check.finding} {check.advice}")

    @property
    def params(self) -> xr.Dataset:
        """The members' noise matrices and proportions, mixed. `epsilon` is the overall rate."""
        values = both_directions(self.record.mixed(label_and_class), len(self._classes))
        values["proportions"] = self.record.mixed(lambda record: record.means["proportions"])
        variables = {name: (dims, values[name]) for name, dims in NOISE_DIMS.items()}
        coords = {"label": self._classes, "class": self._classes}
        return xr.Dataset({"epsilon": variables["error_rate"], **variables}, coords)

    def summary(self) -> pd.DataFrame:
        """Tabulate the members: a copy of `members`."""
        return self.members.copy()

    @cached_property
    def _rates(self) -> Array:
        """Draws of the error rate, pooled by weight. A point estimate gets a count's spread."""
        if self._interval is None:
            raise InputError("A quick audit has no intervals. Run it again without quick=True.")
        rng, cases, parts = np.random.default_rng(0), self._table.class_totals.sum(), []
        for weight, record in self.record.weighted:
            draws, count = record.draws["error_rate"], round(weight * RATE_DRAWS)
            counted = rng.beta(cases * draws[0] + 0.5, cases * (1 - draws[0]) + 0.5, count)
            parts.append(np.resize(draws, count) if len(draws) > 1 else counted)
        return np.concatenate(parts)

    def interval(self, name: str = "error_rate", level: float = LEVEL) -> xr.DataArray:
        """Give the error rate's interval. It spans the members, so includes their disagreement."""
        check_choice("name", name, ("error_rate", "epsilon"))
        check_share("level", level)
        return xr.DataArray(
            central_interval(self._rates, level), {"bound": ["low", "high"]}, name=name
        )

    def plot_epsilon(self, ax: Axes | None = None) -> Axes:
        """Draw the pooled posterior of the error rate against its prior."""
        return plots.rates(pd.DataFrame({"posterior": self._rates}), Priors().epsilon, ax)

    def plot_discriminants(self, ax: Axes | None = None) -> Axes:
        """Draw the rows in one member's discriminant space, with the audit's flags ringed."""
        return draw_rows(self._with_means(), self._doubt(), ax)

    def plot_predictive(self, ax: Axes | None = None) -> Axes:
        """Draw where the given labels are least like labels simulated from the stack."""
        return check_plots.predictive(self._discrepancies, ax)

    def _with_means(self) -> Record:
        records = [record for _, record in self.record.weighted]
        return next((record for record in records if "means" in record.draws), records[0])

    def _doubt_interval(self) -> Array | None:
        return self._interval

    @cached_property
    def _discrepancies(self) -> Discrepancies:
        def chances(rows: Table) -> Array:
            return self.record.mixed(lambda record: record.label_chances(rows))

        return label_discrepancies(self._table, chances)

    def _title(self) -> str:
        kind = "Quick audit" if self._interval is None else "Audit"
        return f"{kind} by {len(self.members)} stacked models"

    def _rate_in_words(self) -> str:
        rate = float(self.params["error_rate"])
        return (
            percent(rate)
            if self._interval is None
            else with_interval(rate, self.interval().to_numpy())
        )

    def _agreement(self) -> Check:
        members = self.members
        close = members["elpd"].max() - members["elpd"] <= 2 * members["dse"]
        rates = members["error_rate"][close | (members["weight"] >= 0.1)]
        return checks.agreement(rates.min(), rates.max())

    def _findings(self) -> list[str]:
        left_out = [describe_left_out(self.left_out)] if self.left_out else []
        doubts = [c.finding for c in (self._agreement(), self._overlap) if c.status != "pass"]
        return [*super()._findings(), *doubts, *left_out]

    def __repr__(self) -> str:
        used = self.members[self.members["weight"] >= 0.005]
        lines = [
            f"Weight {row.weight:.0%}, error rate {percent(row.error_rate)}: {name}"
            for name, row in used.iterrows()
        ]
        return "\n".join([super().__repr__(), *lines])

    def _sections(self) -> list[Section]:
        text = "Each model is weighted by how well it predicts labels that it has not seen (elpd)."
        sections = [
            Section("The models", text, self.members.reset_index()),
            *self._noise_sections(),
        ]
        if self._interval is not None:
            text = "The models' posteriors pooled by weight, beside the prior."
            sections.append(Section("Error rate", text, drawings=[self.plot_epsilon]))
        return sections + space_sections(self._with_means(), self.plot_discriminants)

    def _leader(self) -> Posterior | None:
        """Give the sampled member with most weight."""
        used = (result for name, result in self._results.items() if self.members["weight"][name])
        return next((result for result in used if isinstance(result, Posterior)), None)

    def _checks(self) -> list[Check]:
        advice = "No member follows the labels closely. Add or transform features."
        results = [self._agreement(), self._overlap, checks.predictive(self._discrepancies, advice)]
        if (leader := self._leader()) is not None:
            record, rates = leader.record, leader.record.draws["error_rate"]
            log_prior = noise_log_prior(record)
            diagnostics = diagnose({"error_rate": rates}, record.statistics, record.chains)
            results += checks.sampler(diagnostics, len(rates), "Try another seed, or quick=True.")
            results.append(
                checks.sensitivity("the error rate", prior_sensitivity(log_prior, rates))
            )
            results.append(loo_check(record, "label", in_stack=True))
        return results

    def _evidence(self) -> list[Section]:
        text = "How often each label is given, against labels simulated from the stack."
        leader = self._leader()
        sampler = sampler_sections(leader) if leader else []
        return [*sampler, Section("Predictive fit", text, drawings=[self.plot_predictive])]

    def _state(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        rows = {"vectors": (("row", "true_class"), self._responsibilities)}
        if self._interval is not None:
            rows["p_wrong_interval"] = (("row", "bound"), self._interval)
        groups, specs = {"audit": xr.Dataset(rows)}, {}
        for number, (name, result) in enumerate(self._results.items()):
            specs[name], its_groups = describe(result)
            groups |= {f"member_{number}/{group}": dataset for group, dataset in its_groups.items()}
        if self._interval is not None:
            draws = xr.Dataset({"error_rate": (("chain", "draw"), self._rates[None])})
            groups["posterior"] = draws.assign_coords(chain=[0], draw=np.arange(len(self._rates)))
        spec = {
            "model": "audit",
            "members": self.members,
            "results": specs,
            "left_out": self.left_out,
        }
        return spec, groups
