"""The result of the audit: a stack of models behind the usual interface."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeslabels.arrays import Array, central_interval, safe_log
from bayeslabels.auditing import spot_checks
from bayeslabels.auditing.members import MANY_ROWS, PRIOR
from bayeslabels.auditing.stack import Stack
from bayeslabels.errors import InputError, check_choice, check_count, check_share, warn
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


def noise_log_prior(record: Any) -> Array:
    """Give each draw's log prior of the noise matrix alone, less a constant."""
    simplexes = record.definition.compiled.labels
    log_p, size = safe_log(simplexes.pack(record.draws)), simplexes.size
    return log_p[:, :size] @ (np.concatenate(simplexes.concentrations)[:size] - 1)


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
        record: dict[str, Any] | None = None,
    ) -> None:
        self.members, self.left_out, self._results = members, left_out, results
        named, weights = (
            {name: x.record for name, x in results.items()},
            members["weight"].to_dict(),
        )
        self.record = Stack(table, named, weights, vectors, interval=interval, **record or {})
        for check in () if quiet else (self._agreement(), self._overlap):
            if check.status != "pass":
                warn(f"{check.finding} {check.advice}")

    @property
    def _interval(self) -> Array | None:
        return self.record.interval

    @property
    def params(self) -> xr.Dataset:
        """The members' noise matrices and proportions, mixed. `epsilon` is the overall rate."""
        values = both_directions(self.record.mixed(label_and_class), len(self._classes))
        values["error_rate"] *= self.record.open_share
        if self.record.checked is not None:
            joint = (self._table.is_given.T * self._table.weights) @ self._responsibilities
            values = both_directions(joint / joint.sum(), len(self._classes))
            values["error_rate"] = self._rates.mean()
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
        if self.record.checked is not None:
            return self.record.checked.rates
        if self._interval is None:
            raise InputError(
                "A quick audit has no intervals. Drop quick=True, or use with_checks()."
            )
        rng, cases, parts = np.random.default_rng(0), self.record.open_weights.sum(), []
        for weight, record in self.record.weighted:
            draws, count = record.draws["error_rate"], round(weight * RATE_DRAWS)
            counted = rng.beta(cases * draws[0] + 0.5, cases * (1 - draws[0]) + 0.5, count)
            parts.append(np.resize(draws, count) if len(draws) > 1 else counted)
        return np.concatenate(parts) * self.record.open_share

    def interval(self, name: str = "error_rate", level: float = LEVEL) -> xr.DataArray:
        """Give the error rate's interval.

        It spans the members, so includes their disagreement. Until `with_checks` it is of the
        errors that ignore the features.
        """
        check_choice("name", name, ("error_rate", "epsilon"))
        check_share("level", level)
        return xr.DataArray(
            central_interval(self._rates, level), {"bound": ["low", "high"]}, name=name
        )

    def rate_bounds(self) -> tuple[float, float]:
        """Give the least and the most that the table suggests for the share of wrong labels.

        The first counts only errors that ignore the features. The second counts as wrong every
        label that the features speak against. No model can say where between them the truth lies,
        since errors on hard cases look like class overlap. `with_checks` can.
        """
        joint = self.record.mixed(label_and_class)
        lowest = float(joint.sum() - np.trace(joint)) * self.record.open_share
        return lowest, max(lowest, self.record.disagreement)

    def to_check(self, n: int = 100, seed: int = 0) -> pd.Index:
        """Pick rows to verify, at random but mostly where the audit is unsure.

        Verify all of them, and pass their true labels to `with_checks`. On the result of that,
        this method picks further rows.

        Returns
        -------
        Index
            Values of the table's index.
        """
        record, seed, n = self.record, check_count("seed", seed, 0), check_count("n", n)
        self._table.require_memory("to_check()", "Audit a sample of the rows.")
        self._table.require_unique_index()
        order = spot_checks.turns(record, self.rate_bounds(), seed)
        places = np.arange(len(order))
        places = (places if record.checked is None else places[record.checked.true[order] < 0])[:n]
        record.offered[seed] = max(record.offered.get(seed, 0), int(places.max(initial=-1)) + 1)
        return self._table.index[order[places]]

    def with_checks(self, true_labels: Any) -> Audit:
        """Give the audit with verified labels: the real error rate, and a recalibrated review.

        Parameters
        ----------
        true_labels : Series or mapping
            The true label of each verified row, by index value. Rows from `to_check` teach the
            rate. Any others are corrected, and only bound it. Earlier checks are kept.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> rows, truth = bl.datasets.simulate_uncertain_labels(500)
        >>> result = bl.audit(rows, "label", quick=True)
        >>> low, high = result.with_checks(truth[result.to_check(100)]).interval()
        >>> bool(low < (rows["label"] != truth).mean() < high)
        True
        """
        record = self.record
        record.table.require_memory("with_checks()", "Audit a sample of the rows.")
        true = (
            np.full(len(self._table), -1) if record.checked is None else record.checked.true.copy()
        )
        rows, classes = spot_checks.read_checks(self._table, true_labels)
        true[rows] = classes
        earlier = record.checked.earlier if record.checked else None
        checked = spot_checks.settle(record, self.rate_bounds(), true, earlier)
        if (
            earlier is None
            and checked.sampled.sum() < 20
            and (true[record.open_weights > 0] < 0).any()
        ):
            warn(
                f"Only {checked.sampled.sum()} of the verified rows are a random sample, so the "
                "error rate is still mostly a guess. Give the label of every row that to_check() "
                "picks, the right ones too."
            )
        kept = {name: getattr(record, name) for name in ("scores", "seed", "evidence", "held_out")}
        parts = self.members, self._results, record.audited, self._interval, self.left_out
        return Audit(
            self._table, *parts, record=kept | {"checked": checked, "offered": dict(record.offered)}
        )

    def plot_epsilon(self, ax: Axes | None = None) -> Axes:
        """Draw the pooled posterior of the error rate against its prior."""
        prior = PRIOR if self.record.scores else Priors().epsilon
        return plots.rates(
            pd.DataFrame({"posterior": self._rates}), None if self.record.checked else prior, ax
        )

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
        return self.record.checked.interval if self.record.checked else self._interval

    def _spot_rows(self) -> Array:
        order = spot_checks.turns(self.record, self.rate_bounds(), 0)
        unknown = (
            order if self.record.checked is None else order[self.record.checked.true[order] < 0]
        )
        return unknown[: spot_checks.spot_count(self.record)]

    def _count(self) -> dict[str, Any]:
        return super()._count() | {"listed": self._shortlist(self._doubt()).sum()}

    def _shortlist(self, p_wrong: Array) -> Array:
        return self.record.shortlist(p_wrong)

    def _chances_by_features(self, rows: Array) -> Array:
        return self.record.by_features[rows]

    @cached_property
    def _discrepancies(self) -> Discrepancies:
        chances = self.record.by_features @ self.record.mixed(lambda x: x.means["label_given_true"])
        chances = np.where(self._table.trusted[:, None], self.record.by_features, chances)
        carrier = replace(self._table, numbers=dict(enumerate(chances.T)))  # they follow the rows
        return label_discrepancies(carrier, lambda rows: rows.values().T)

    def _title(self) -> str:
        kind = "Quick audit" if self._interval is None else "Audit"
        return f"{kind} by {len(self.members)} stacked model{'s' * (len(self.members) > 1)}"

    def _rate_in_words(self) -> str:
        rate = float(self.params["error_rate"])
        if self._doubt_interval() is None:
            return percent(rate)
        return with_interval(rate, self.interval().to_numpy())

    def _agreement(self) -> Check:
        members = self.members
        close = members["elpd"].max() - members["elpd"] <= 2 * members["dse"]
        rates = members["error_rate"][close | (members["weight"] >= 0.1)]
        return checks.agreement(rates.min(), rates.max())

    def _findings(self) -> list[str]:
        left_out = [describe_left_out(self.left_out)] if self.left_out else []
        doubts = [c.finding for c in (self._agreement(), self._overlap) if c.status != "pass"]
        doubts = [] if self.record.checked else doubts
        return [*super()._findings(), *self._what_the_rate_counts(), *doubts, *left_out]

    def _what_the_rate_counts(self) -> list[str]:
        listed = f"The shortlist has {self._counts['listed']:,} rows."
        if (checked := self.record.checked) is not None:
            known = checked.true >= 0
            wrong = (known & (self._table.labels >= 0) & (checked.true != self._table.labels)).sum()
            if (earlier := checked.earlier) is not None:
                wrong += ((earlier >= 0) & (earlier != self._table.labels)).sum()
                known = known | (earlier >= 0)
            return [
                "That is the share of all wrong labels, hard cases too. It rests on "
                f"{known.sum():,} verified rows, {wrong:,} of which were wrong. {listed}"
            ]
        lowest, highest = map(percent, self.rate_bounds())
        if lowest == highest:
            return [f"The features speak against no more labels than that. {listed}"]
        return [
            f"The share of wrong labels is probably between {lowest} and {highest}. The first "
            "counts only errors that ignore the features, such as slips. The second counts every "
            "label that the features speak against, as if all those hard cases were wrong too. "
            f"Neither allows for chance. Spot checks can settle it. {listed}"
        ]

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
        if self._doubt_interval() is not None:
            text = (
                "What the spot checks say of it."
                if self.record.checked
                else "The models' posteriors pooled by weight, beside the prior."
            )
            sections.append(Section("Error rate", text, drawings=[self.plot_epsilon]))
        return sections + space_sections(self._with_means(), self.plot_discriminants)

    @property
    def _by_group(self) -> Any:
        return next((x for x in self._results.values() if x.record.mixture.labels.by_row), None)

    def _leader(self) -> Posterior | None:
        """Give the sampled member with most weight."""
        used = (result for name, result in self._results.items() if self.members["weight"][name])
        return next((result for result in used if isinstance(result, Posterior)), None)

    def _checks(self) -> list[Check]:
        advice = "No member follows the labels closely. Add or transform features."
        results = [] if self.record.checked else [self._agreement(), self._overlap]
        results.append(checks.predictive(self._discrepancies, advice))
        if (leader := self._leader()) is not None:
            record, rates = leader.record, leader.record.draws["error_rate"]
            log_prior = noise_log_prior(record)
            diagnostics = diagnose({"error_rate": rates}, record.statistics, record.chains)
            remedy = "Try another seed, or do without intervals: quick=True (--quick)."
            results += checks.sampler(diagnostics, len(rates), remedy)
            results.append(
                checks.sensitivity("the error rate", prior_sensitivity(log_prior, rates))
            )
            if record.table.row_count < MANY_ROWS:
                results.append(loo_check(record, "label", in_stack=True))
        return results

    def _evidence(self) -> list[Section]:
        text = "How often each label is given, against labels simulated from the stack."
        leader = self._leader()
        sampler = sampler_sections(leader) if leader else []
        return [Section("Predictive fit", text, drawings=[self.plot_predictive]), *sampler]

    def _state(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        record, by_class = self.record, ("row", "true_class")
        rows: dict[str, Any] = {
            "vectors": (by_class, record.audited),
            "held_out": (by_class, record.by_features),
        }
        rows |= {f"scores_{k}": (by_class, x) for k, x in enumerate(record.scores.values())}
        if record.checked is not None:
            axes = {"rates": ("checked_draw",), "interval": ("row", "bound")}
            rows |= {
                f"checked_{k}": (axes.get(k, ("row",)), x)
                for k, x in vars(record.checked).items()
                if x is not None
            }
        if self._interval is not None:
            rows["p_wrong_interval"] = (("row", "bound"), self._interval)
        groups, specs = {"audit": xr.Dataset(rows)}, {}
        for number, (name, result) in enumerate(self._results.items()):
            specs[name], its_groups = describe(result)
            groups |= {f"member_{number}/{group}": dataset for group, dataset in its_groups.items()}
        if self._doubt_interval() is not None:
            draws = xr.Dataset({"error_rate": (("chain", "draw"), self._rates[None])})
            groups["posterior"] = draws.assign_coords(chain=[0], draw=np.arange(len(self._rates)))
        spec: dict[str, Any] = {
            "model": "audit",
            "members": self.members,
            "results": specs,
            "left_out": self.left_out,
            "sources": list(record.scores),
            "stack": {name: getattr(record, name) for name in ("seed", "evidence", "offered")},
        }
        if self._table.partitions:  # the file will hold only a sample, so count all rows now
            spec["stack"]["digest"] = self._digest
        return spec, groups
