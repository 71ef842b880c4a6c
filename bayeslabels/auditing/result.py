"""The result of the audit."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeslabels.arrays import Array, central_interval
from bayeslabels.auditing import spot_checks
from bayeslabels.auditing.conclusions import stratum_members
from bayeslabels.auditing.posterior import Chains, FittedModel
from bayeslabels.auditing.record import AuditRecord, with_verified
from bayeslabels.auditing.saving import describe_audit
from bayeslabels.auditing.stacked import Stack, migrated
from bayeslabels.data.screening import describe_left_out
from bayeslabels.data.table import Table
from bayeslabels.errors import InputError, check_choice, check_count, check_share, warn
from bayeslabels.factors.noise import NOISE_DIMS
from bayeslabels.papers.discriminants.space import space_of_rows
from bayeslabels.report import check_plots, checks, plots
from bayeslabels.report.checks import Check
from bayeslabels.report.page import Section
from bayeslabels.report.predictive import Discrepancies, label_discrepancies
from bayeslabels.report.style import sample_of
from bayeslabels.results.base import percent, with_interval
from bayeslabels.results.noise import NoiseMethods
from bayeslabels.results.record import LEVEL

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NARROW = 0.03  # an interval of the rate that is no wider calls for no spot checks
FEWEST_CHECKS = 20  # a smaller random sample says little of the rate


class Audit(NoiseMethods):
    """Which labels are probably wrong, and how many. `audit` and `load` make one.

    The constructor takes the parts of a stacked audit, as files of formats 1 to 3 hold them.
    """

    record: AuditRecord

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
        self.record = migrated(table, members, results, vectors, interval, left_out, **record or {})
        if not quiet:
            warn_of_overlap(self)

    @property
    def members(self) -> pd.DataFrame:
        """Each source of scores, with its `weight` in the pool and how it was held out.

        The other columns are of the model on that source alone: the rate of labels that depart from
        its scores (`error_rate`), the log score of the labels (`elpd`), and the standard error of
        that score's gap to the best (`dse`).
        """
        return self.record.members

    @property
    def left_out(self) -> dict[Hashable, str]:
        """The columns that are not features, each with the reason."""
        return self.record.left_out

    @property
    def params(self) -> xr.Dataset:
        """The `error_rate` of all wrong labels, `epsilon` of slips, and the noise matrices."""
        values = self.record.totals.params
        dims = {"epsilon": (), **NOISE_DIMS}
        variables = {name: (own, np.array(values[name])) for name, own in dims.items()}
        return xr.Dataset(variables, {"label": self._classes, "class": self._classes})

    def summary(self) -> pd.DataFrame:
        """Tabulate the sources of scores: a copy of `members`."""
        return self.members.copy()

    def _rate_draws(self, name: str) -> Array:
        if not self.record.totals.rate_draws:
            raise InputError(
                "This quick audit was saved with no intervals. Audit again, or use with_checks()."
            )
        return self.record.totals.rate_draws[name]

    def interval(self, name: str = "error_rate", level: float = LEVEL) -> xr.DataArray:
        """Give a rate's interval.

        Parameters
        ----------
        name : {"error_rate", "epsilon"}
            The fraction of this table's labels that are wrong, or the rate of slips alone.
        level : float
            The probability that the interval holds the rate.
        """
        check_choice("name", name, ("error_rate", "epsilon"))
        check_share("level", level)
        ends = central_interval(self._rate_draws(name), level)
        return xr.DataArray(ends, {"bound": ["low", "high"]}, name=name)

    def rate_bounds(self) -> tuple[float, float]:
        """Give the least and the most that the table suggests for the error rate.

        The first is the likeliest rate of slips. The second is the fraction of the labels that the
        features speak against. Neither allows for chance, as `interval` does.
        """
        return self.record.totals.bounds

    def to_check(self, n: int = 100, seed: int = 0) -> pd.Index:
        """Pick rows to verify, at random but mostly where the audit is unsure.

        Verify all of them, and pass their true labels to `with_checks`. On the result of that,
        this method picks further rows.

        Parameters
        ----------
        n : int
            How many rows to pick.
        seed : int

        Returns
        -------
        Index
            Values of the table's index.
        """
        n = check_count("n", n)
        seed = check_count("seed", seed, 0)
        self._table.require_memory("to_check()", "Audit a sample of the rows.")
        self._table.require_unique_index()
        record = self.record
        order = spot_checks.random_order(record.check_weights, seed)
        turns = np.flatnonzero(record.verified.true[order] < 0)[:n]
        record.offered[seed] = max(record.offered.get(seed, 0), int(turns.max(initial=-1)) + 1)
        return self._table.index[order[turns]]

    def with_checks(self, true_labels: Any) -> Audit:
        """Give the audit with some verified labels: a narrower interval, and a revised review.

        Parameters
        ----------
        true_labels : Series or mapping
            The true label of each verified row, by index value. Every such row counts as what it
            turned out to be. Those from `to_check` also tell how many of the others are wrong.
            Earlier checks are kept.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> rows, truth = bl.datasets.simulate_uncertain_labels(500)
        >>> result = bl.audit(rows, "label", quick=True)
        >>> low, high = result.with_checks(truth[result.to_check(100)]).interval()
        >>> bool(low < (rows["label"] != truth).mean() < high)
        True
        """
        self._table.require_memory("with_checks()", "Audit a sample of the rows.")
        record = with_verified(self.record, *spot_checks.read_checks(self._table, true_labels))
        sampled = np.count_nonzero(record.verified.sampled)
        if sampled < FEWEST_CHECKS and (record.verified.true[record.check_weights > 0] < 0).any():
            warn(
                f"Only {sampled} of the verified rows are a random sample, so they say little of "
                "the other rows. Give the label of every row that to_check() picks, the right "
                "ones too."
            )
        return audit_of(record)

    def noise_rates(self, level: float = LEVEL) -> pd.DataFrame:
        """Tabulate the error rate of each group of `noise_by`, or of each fifth of a number.

        Parameters
        ----------
        level : float
            The probability that an interval holds its rate.

        Returns
        -------
        DataFrame
            By `column` and `level`: the `labels` that could be wrong, the fraction of them that are
            (`error_rate`), and its interval from `low` to `high`.
        """
        if (rates := self.record.totals.group_rates) is None:
            return super().noise_rates(level)
        check_share("level", level)
        names, members = stratum_members(self._table)
        low, high = central_interval(rates, level)
        weights = self._table.open_weights
        sizes = weights @ members
        means = (weights * np.nan_to_num(self._doubt())) @ members / np.maximum(sizes, 1e-300)
        columns = {
            "labels": sizes,
            "error_rate": means,
            "low": np.minimum(low, means),
            "high": np.maximum(high, means),
        }
        return pd.DataFrame(columns, pd.MultiIndex.from_tuples(names, names=["column", "level"]))

    def plot_epsilon(self, ax: Axes | None = None) -> Axes:
        """Draw the posterior of the rate of all wrong labels, and that of slips alone."""
        rates = {"all wrong labels": self._rate_draws("error_rate")}
        if isinstance(self.record.model, FittedModel):
            rates["slips"] = self._rate_draws("epsilon")
        else:
            rates = {"posterior": rates["all wrong labels"]}
        draws = pd.DataFrame(rates)
        half = 0.5 / self._table.class_totals.sum()  # a count of labels would give a comb
        draws += np.random.default_rng(0).uniform(-half, half, draws.shape)
        return plots.rates(draws.abs(), None, ax)

    def plot_discriminants(self, ax: Axes | None = None) -> Axes:
        """Draw the rows along the numbers that best part the true classes, with flags ringed."""
        table = self._table
        if not table.numbers:
            raise InputError("Discriminant vectors need numeric features, and this table has none.")
        rows = sample_of(np.arange(len(table)))
        space = space_of_rows(table.bare.take(rows), self._responsibilities[rows])
        points = space.project(table.values(rows))[0].T
        flagged = self._doubt()[rows] > 0.5
        return plots.discriminants(points, table.labels[rows], table.classes, flagged, ax)

    def plot_predictive(self, ax: Axes | None = None) -> Axes:
        """Draw where the given labels are least like labels simulated from the model."""
        return check_plots.predictive(self._discrepancies, ax)

    def _doubt_interval(self) -> Array | None:
        return self.record.verdicts.interval

    def _spot_rows(self) -> Array:
        order = spot_checks.random_order(self.record.check_weights, 0)
        return order[self.record.verified.true[order] < 0][: spot_checks.spot_count(self._table)]

    def _count(self) -> dict[str, Any]:
        return super()._count() | {"listed": self._shortlist(self._doubt()).sum()}

    def _shortlist(self, p_wrong: Array) -> Array:
        return (p_wrong > 0.5) | ((p_wrong >= self.record.totals.least_listed) & (p_wrong > 0))

    def _chances_by_features(self, rows: Array) -> Array:
        return self.record.verdicts.by_features[rows]

    @property
    def _by_group(self) -> Any:
        if isinstance(self.record.model, Stack):
            return self.record.model.by_group
        return None if self._table.noise_by is None else self

    @property
    def _chains(self) -> Chains | None:
        return self.record.model.chains if isinstance(self.record.model, FittedModel) else None

    @cached_property
    def _discrepancies(self) -> Discrepancies:
        record = self.record
        probabilities = record.model.label_probabilities(record.verdicts.by_features)
        labels = record.verified.old
        if not record.table.weights[labels >= 0].any():  # every label is trusted
            labels = record.table.labels
        # The probabilities ride along as numbers when the rows are sampled.
        carrier = replace(record.table, numbers=dict(enumerate(probabilities.T)), labels=labels)
        return label_discrepancies(carrier, lambda rows: rows.values().T)

    def _title(self) -> str:
        kind = "Quick audit" if self.record.quick else "Audit"
        if isinstance(self.record.model, FittedModel):
            return kind
        return f"{kind} by {len(self.members)} stacked model{'s' * (len(self.members) > 1)}"

    def _rate_in_words(self) -> str:
        rate = float(self.record.totals.params["error_rate"])
        if not self.record.totals.rate_draws:
            return percent(rate)
        return with_interval(rate, self.interval().to_numpy())

    def _findings(self) -> list[str]:
        findings = [*super()._findings(), *self._what_the_rate_rests_on()]
        findings.append(f"The shortlist has {self._counts['listed']:,} rows.")
        if self._overlap.status != "pass" and not self.record.verified.sampled.any():
            findings.append(self._overlap.finding)
        if self.left_out:
            findings.append(describe_left_out(self.left_out))
        return findings

    def _what_the_rate_rests_on(self) -> list[str]:
        record, verified = self.record, self.record.verified
        sentences = []
        overruled = (verified.true != self._table.labels) & self._table.trusted
        if (seen := (verified.true >= 0) & (verified.old >= 0) | overruled).any():
            wrong = seen & (verified.true != verified.old)
            sentences.append(
                f"It rests on {seen.sum():,} verified rows, {wrong.sum():,} of which were wrong. "
                f"Of those rows, {verified.sampled.sum():,} are a random sample."
            )
        if isinstance(record.model, Stack):
            if not seen.any():
                sentences.append(
                    "An earlier release saved this audit, and its rate counts only slips. Audit "
                    "again for the rate of all wrong labels."
                )
        elif np.ptp(self.interval().to_numpy()) > NARROW:
            weights = record.check_weights * (verified.true < 0)
            rates = self._rate_draws("error_rate")
            count = spot_checks.checks_to_halve(self._table, self._doubt(), weights, rates)
            where = "on a sample in memory" if self._table.partitions else f"with to_check({count})"
            slips = percent(float(self.params["epsilon"]))
            sentences.append(
                f"Slips alone make {slips}. The table cannot show how "
                f"many of its hard cases are wrong too. About {count:,} spot checks would halve "
                f"the interval: pick them {where}."
            )
        return sentences

    def _sections(self) -> list[Section]:
        sections = self._noise_sections()
        if self.record.totals.rate_draws:
            text = "How likely each rate is. Slips are the errors that ignore the features."
            sections.insert(0, Section("Error rate", text, drawings=[self.plot_epsilon]))
        if self._table.numbers:
            text = "The rows along the directions that best separate the true classes."
            sections.append(Section("Discriminant space", text, drawings=[self.plot_discriminants]))
        text = (
            "Each scores rows that it has not seen, and has a weight in the pool. The other "
            "columns are of that source alone: a higher elpd predicts the labels better."
        )
        return [*sections, Section("Sources of scores", text, self.members.reset_index())]

    def _checks(self) -> list[Check]:
        results = [] if self.record.verified.sampled.any() else [self._overlap]
        advice = "The scores do not follow the labels closely. Add or transform features."
        results.append(checks.predictive(self._discrepancies, advice))
        return results if self._chains is None else results + self._chains.checks()

    def _evidence(self) -> list[Section]:
        text = "How often each label is given, against labels simulated from the model."
        sections = [Section("Predictive fit", text, drawings=[self.plot_predictive])]
        if (chains := self._chains) is not None:
            text = "Chains that agree have level rank bars, and steps as wide as the energy."
            ranks = partial(check_plots.ranks, chains.departure_rate, "the departure rate")
            energy = partial(check_plots.energy, chains.statistics["energy"])
            sections.append(Section("Sampler", text, drawings=[ranks, energy]))
        return sections

    def _state(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        if self._table.partitions:  # the file will hold only a sample, so count all rows now
            self.record.digest.update(self._digest)
        return describe_audit(self.record, self.params)


def audit_of(record: AuditRecord) -> Audit:
    """Make the result that holds a record."""
    result = Audit.__new__(Audit)
    result.record = record
    return result


def warn_of_overlap(result: Audit) -> None:
    """Warn if the features could expose few wrong labels."""
    check = result._overlap  # noqa: SLF001 (it is cached for the summary and the report)
    if check.status != "pass":
        warn(f"{check.finding} {check.advice}")
