"""`Audit`, the result of `bayeslabels.audit`.

Its data are an `AuditRecord` (`record.py`). What it finds, checks and reports is in `outline.py`.
"""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeslabels.arrays import Array, central_interval
from bayeslabels.auditing import spot_checks
from bayeslabels.auditing.conclusions import stratum_members
from bayeslabels.auditing.outline import OUTLINE, discrepancies_of, has_groups, overlap_of
from bayeslabels.auditing.posterior import FittedModel
from bayeslabels.auditing.record import AuditRecord, with_verified
from bayeslabels.auditing.reviewing import AuditReviewer, TextReviewer
from bayeslabels.auditing.saving import describe_audit
from bayeslabels.auditing.stacked import Stack, migrated
from bayeslabels.auditing.true_classes import AuditClasses
from bayeslabels.data.table import Table
from bayeslabels.errors import InputError, check_choice, check_count, check_fraction, warn
from bayeslabels.factors.noise import NOISE_DIMS
from bayeslabels.papers.discriminants.space import space_of_rows
from bayeslabels.report import check_plots, plots
from bayeslabels.report.style import sample_of
from bayeslabels.results import noise, trees
from bayeslabels.results.base import Result
from bayeslabels.results.record import LEVEL
from bayeslabels.results.reviewing import FLAG_THRESHOLD

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Audit(Result):
    """The result of `bayeslabels.audit`: which labels are probably wrong, and how many.

    Get one from `bayeslabels.audit` or `bayeslabels.load`. There is no need to call the
    constructor. It takes the parts of an audit that stacks several models, which is what saved
    files of formats 1 to 3 hold.

    Parameters
    ----------
    table : Table
        The audited rows.
    members : DataFrame
        A row for each stacked model, with its `weight`.
    results : dict
        Each stacked model's fit or posterior, by name.
    vectors : (row, class) array
        Each row's probability of each true class.
    interval : (row, 2) array or None
        The interval of each row's `p_wrong`.
    left_out : dict
        The columns that are not features, each with the reason.
    quiet : bool, default True
        Whether to hold back the warning that the features could expose few wrong labels.
    record : dict, optional
        Whatever else the file holds, such as spot checks.

    Examples
    --------
    >>> import bayeslabels as bl
    >>> birds = bl.datasets.penguins()[["species", "bill_length_mm", "flipper_length_mm"]]
    >>> birds = birds.dropna()
    >>> birds.loc[153, "species"] = "Adelie"  # it is a Gentoo
    >>> result = bl.audit(birds, "species", quick=True)
    >>> result.corrected({153: "change"}).loc[153, "species"]
    'Gentoo'
    """

    record: AuditRecord
    _outline = OUTLINE
    _true_classes_type = AuditClasses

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
        extras = record or {}
        self.record = migrated(table, members, results, vectors, interval, left_out, **extras)
        if not quiet:
            warn_of_overlap(self)

    plot_noise_matrix = noise.plot_noise_matrix
    plot_noise_rates = noise.plot_noise_rates

    @cached_property
    def _reviewer(self) -> AuditReviewer:
        return (TextReviewer if self.record.table.texts else AuditReviewer)(self.record)

    @property
    def members(self) -> pd.DataFrame:
        """The sources of predictions that the audit pools, as a DataFrame with a row for each.

        A source is a learner, or your own probabilities. The table gives its `weight` in the pool,
        and says how its predictions were held out. The other columns describe the model on that
        source alone. `error_rate` is the rate of labels that depart from its predictions, which is
        not the rate of wrong labels: that is in `params`. `elpd` is the log score of the labels,
        and `dse` is the standard error of the gap between that score and the best.
        """
        return self.record.members

    @property
    def left_out(self) -> dict[Hashable, str]:
        """The columns that were not used as features, as a dict from each name to the reason."""
        return self.record.left_out

    @property
    def params(self) -> xr.Dataset:
        """The estimated error rates and the noise matrices, as an xarray Dataset.

        `error_rate` is the fraction of the given labels that are wrong. `epsilon` is the rate of
        slips alone, which are errors that ignore the features. The noise matrices are
        `true_given_label` and `label_given_true`.
        """
        values = self.record.totals.params
        dims_by_name = {"epsilon": (), **NOISE_DIMS}
        variables = {name: (dims, np.array(values[name])) for name, dims in dims_by_name.items()}

        classes = self.record.classes
        return xr.Dataset(variables, {"label": classes, "class": classes})

    def summary(self) -> pd.DataFrame:
        """Tabulate the sources of predictions that the audit pools, with their weights.

        Returns
        -------
        DataFrame
            A copy of `members`, which has a row for each source.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> rows, truth = bl.datasets.simulate_uncertain_labels(300)
        >>> result = bl.audit(rows, "label", quick=True)
        >>> result.summary().loc["random forest"].index.tolist()
        ['weight', 'error_rate', 'elpd', 'dse', 'scored_by']
        """
        return self.members.copy()

    def interval(self, name: str = "error_rate", level: float = LEVEL) -> xr.DataArray:
        """Give the interval of the error rate, or of the rate of slips.

        Parameters
        ----------
        name : {"error_rate", "epsilon"}, default "error_rate"
            "error_rate" is the fraction of this table's labels that are wrong. "epsilon" is the
            rate of slips alone, which are errors that ignore the features.
        level : float, default 0.9
            The probability that the interval holds the rate.

        Returns
        -------
        DataArray
            The `low` and the `high` end, along the dim `bound`.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> rows, truth = bl.datasets.simulate_uncertain_labels(300)
        >>> result = bl.audit(rows, "label", quick=True)
        >>> low, high = result.interval(level=0.99)
        >>> bool(low < (rows["label"] != truth).mean() < high)
        True
        """
        check_choice("name", name, ("error_rate", "epsilon"))
        check_fraction("level", level)
        bounds = central_interval(rate_draws(self.record, name), level)
        return xr.DataArray(bounds, {"bound": ["low", "high"]}, name=name)

    def rate_bounds(self) -> tuple[float, float]:
        """Give the lowest and the highest error rate that the table suggests.

        Returns
        -------
        tuple of float
            The first is the most probable rate of slips, which are errors that ignore the features.
            The second is the fraction of the labels that the features speak against. Unlike
            `interval`, they do not allow for sampling error.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> rows, truth = bl.datasets.simulate_uncertain_labels(300, epsilon=0.1, distance=6)
        >>> lowest, highest = bl.audit(rows, "label", quick=True).rate_bounds()
        >>> round(lowest, 1), round(highest, 1)  # they agree, since the classes are far apart
        (0.1, 0.1)
        """
        return self.record.totals.bounds

    def to_check(self, n: int = 100, seed: int = 0) -> pd.Index:
        """Pick rows for spot checks: at random, but mostly where the audit is unsure.

        Verify every one of these rows, and pass their true labels to `with_checks`. For a further
        round, call this method on the audit that `with_checks` returns.

        Parameters
        ----------
        n : int, default 100
            How many rows to pick.
        seed : int, default 0
            Seeds the random order in which rows are picked.

        Returns
        -------
        Index
            The rows to verify, as values of the table's index.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> rows, truth = bl.datasets.simulate_uncertain_labels(300)
        >>> result = bl.audit(rows, "label", quick=True)
        >>> first = result.to_check(50)
        >>> second = result.with_checks(truth[first]).to_check(30)
        >>> len(first.union(second))  # no row is picked twice
        80
        """
        n = check_count("n", n)
        seed = check_count("seed", seed, 0)
        record = self.record
        record.table.require_memory("to_check()", "Audit a sample of the rows.")
        record.table.require_unique_index()

        order = spot_checks.random_order(record.check_weights, seed)
        picked = np.flatnonzero(record.verified.true[order] < 0)[:n]

        # `with_checks` must know how far the order went, to tell which rows are a random sample.
        n_offered = int(picked.max(initial=-1)) + 1
        record.offered[seed] = max(record.offered.get(seed, 0), n_offered)
        return record.table.index[order[picked]]

    def check_probabilities(self, n: int = 100) -> pd.Series:
        """Give each row's probability of being picked by `to_check(n)`.

        Another tool needs these to use the same spot checks. Rounds of checks add up: after rounds
        of 100 and 50 rows, use `check_probabilities(150)` of the audit from before any check.

        Parameters
        ----------
        n : int, default 100
            How many rows are picked.

        Returns
        -------
        Series
            The probabilities, under the table's index. A row that is already verified, or has no
            label, has probability zero.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> rows, truth = bl.datasets.simulate_uncertain_labels(300)
        >>> result = bl.audit(rows, "label", quick=True)
        >>> round(float(result.check_probabilities(100).sum()))
        100
        """
        n = check_count("n", n)
        record = self.record
        record.table.require_memory("check_probabilities()", "Audit a sample of the rows.")

        weights = np.where(record.verified.true < 0, record.check_weights, 0)
        probabilities = spot_checks.inclusion_probabilities(weights, n)
        return pd.Series(probabilities, record.table.index, name="check_probability")

    def with_checks(self, true_labels: Any) -> Audit:
        """Update the audit with verified labels, which revises the review and the interval.

        Parameters
        ----------
        true_labels : Series or mapping
            The true label of each verified row, by its value in the table's index. Each such row
            then counts as verified. Those that `to_check` picked are spot checks, and also tell how
            many of the other labels are wrong. Earlier checks are kept.

        Returns
        -------
        Audit
            A new audit. This one stays as it is.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> rows, truth = bl.datasets.simulate_uncertain_labels(300)
        >>> result = bl.audit(rows, "label", quick=True)
        >>> checked = result.with_checks(truth[result.to_check(100)])
        >>> low, high = result.interval()
        >>> new_low, new_high = checked.interval()
        >>> bool(new_high - new_low < high - low)
        True
        """
        table = self.record.table
        table.require_memory("with_checks()", "Audit a sample of the rows.")
        rows, classes = spot_checks.read_checks(table, true_labels)
        record = with_verified(self.record, rows, classes)

        n_sampled = np.count_nonzero(record.verified.sampled)
        has_more_to_check = (record.verified.true[record.check_weights > 0] < 0).any()
        if n_sampled < spot_checks.MIN_SPOT_CHECKS and has_more_to_check:
            warn(
                f"Only {n_sampled} of the verified rows are a random sample, so they say little of "
                "the other rows. Give the label of every row that to_check() picks, the right "
                "ones too. After loading an audit, first call to_check() with the same seed."
            )
        return audit_of(record)

    def to_arviz(self, *, labels: bool = False, draws: int | None = None) -> xr.DataTree:
        """Give the draws of `error_rate` and `epsilon`, as one chain for ArviZ.

        Parameters
        ----------
        labels : bool, default False
            Whether to add the variable `true_class`, which has a class for each draw and row. A
            class is coded as its position among the columns of `probabilities`.
        draws : int, optional
            How many draws to keep. By default all are kept, unless `true_class` would then have
            over 25 million entries.

        Returns
        -------
        DataTree
            A tree with the one group `posterior`.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> rows, truth = bl.datasets.simulate_uncertain_labels(300)
        >>> result = bl.audit(rows, "label", quick=True)
        >>> list(result.to_arviz(labels=True, draws=100)["posterior"].data_vars)
        ['error_rate', 'epsilon', 'true_class']
        """
        rates = {name: rate_draws(self.record, name) for name in ("error_rate", "epsilon")}
        variables = {name: (trees.SAMPLE_DIMS, values[None]) for name, values in rates.items()}
        return trees.one_chain_tree(xr.Dataset(variables), self._true_classes(), labels, draws)

    def noise_rates(self, level: float = LEVEL) -> pd.DataFrame:
        """Tabulate the error rate in each group of the `noise_by` columns.

        Parameters
        ----------
        level : float, default 0.9
            The probability that an interval holds the true error rate.

        Returns
        -------
        DataFrame
            A row for each `column` and `level`. A numeric column is cut into fifths. `labels`
            counts the labels that could be wrong, and `error_rate` is the fraction of them that
            are, with its interval from `low` to `high`.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> rows, truth = bl.datasets.simulate_uncertain_labels(400, epsilon=0.05, distance=5)
        >>> rows["clerk"] = ["Ann"] * 200 + ["Bob"] * 200
        >>> rows.loc[200:, "label"] = bl.datasets.flip_labels(truth[200:], 0.3)  # Bob's labels
        >>> rates = bl.audit(rows, "label", noise_by="clerk", quick=True).noise_rates()
        >>> rates["error_rate"].idxmax()
        ('clerk', 'Bob')
        """
        record = self.record
        draws = record.totals.group_rates
        if draws is not None:
            check_fraction("level", level)
            return group_rate_table(record.table, self._reviewer.p_wrong(), draws, level)

        if isinstance(record.model, Stack) and has_groups(self):
            return noise.noise_rates(record.model.by_group, level)
        raise InputError(noise.NO_GROUPS)

    def plot_epsilon(self, ax: Axes | None = None) -> Axes:
        """Draw the posterior of the error rate, and that of the rate of slips alone.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that hold the plot.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> rows, truth = bl.datasets.simulate_uncertain_labels(300)
        >>> result = bl.audit(rows, "label", quick=True)
        >>> ax = result.plot_epsilon()
        >>> [text.get_text() for text in ax.get_legend().get_texts()]
        ['all wrong labels', 'slips']
        """
        record = self.record
        error_rate = rate_draws(record, "error_rate")
        if isinstance(record.model, FittedModel):
            slips = rate_draws(record, "epsilon")
            draws = pd.DataFrame({"all wrong labels": error_rate, "slips": slips})
        else:
            draws = pd.DataFrame({"posterior": error_rate})

        # The rate is a count of labels over their number, so without jitter it would draw a comb.
        half_step = 0.5 / record.table.class_totals.sum()
        draws += np.random.default_rng(0).uniform(-half_step, half_step, draws.shape)
        return plots.rates(draws.abs(), None, ax)

    def plot_discriminants(self, ax: Axes | None = None) -> Axes:
        """Draw the rows on the axes that best separate the true classes.

        The axes are combinations of the numeric features. Flagged rows have a ring around them.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that hold the plot.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> rows, truth = bl.datasets.simulate_uncertain_labels(300)
        >>> result = bl.audit(rows, "label", quick=True)
        >>> ax = result.plot_discriminants()
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('first discriminant', 'second discriminant')
        """
        table = self.record.table
        if not table.numbers:
            raise InputError("Discriminant vectors need numeric features, and this table has none.")

        rows = sample_of(np.arange(len(table)))
        space = space_of_rows(table.bare.take(rows), self.record.responsibilities[rows])
        points = space.project(table.values(rows))[0].T
        flagged = self._reviewer.p_wrong()[rows] > FLAG_THRESHOLD
        return plots.discriminants(points, table.labels[rows], table.classes, flagged, ax)

    def plot_predictive(self, ax: Axes | None = None) -> Axes:
        """Draw the statistics in which the given labels differ most from simulated ones.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that hold the plot.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> rows, truth = bl.datasets.simulate_uncertain_labels(300)
        >>> result = bl.audit(rows, "label", quick=True)
        >>> ax = result.plot_predictive()
        >>> ax.get_xlabel()
        'standard deviations from simulated'
        """
        return check_plots.predictive(discrepancies_of(self), ax)

    def _inapplicable_methods(self) -> tuple[str, ...]:
        by_group = () if has_groups(self) else noise.GROUP_METHODS
        return by_group if self.record.table.features else (*by_group, "plot_discriminants")

    def _state(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        return describe_audit(self.record, self.params)


def audit_of(record: AuditRecord) -> Audit:
    """Make the result that holds a record."""
    return Audit._from_record(record)  # noqa: SLF001 (the public constructor is for old files)


def warn_of_overlap(audit: Audit) -> None:
    """Warn if the features could expose few wrong labels."""
    check = overlap_of(audit)
    if check.status != "pass":
        warn(f"{check.finding} {check.advice}")


def rate_draws(record: AuditRecord, name: str) -> Array:
    """Return the draws of `error_rate` or `epsilon`, or say why there are none."""
    if not record.totals.rate_draws:
        raise InputError(
            "This quick audit was saved with no intervals. Audit again, or use with_checks()."
        )
    return record.totals.rate_draws[name]


def group_rate_table(table: Table, p_wrong: Array, draws: Array, level: float) -> pd.DataFrame:
    """Tabulate each group's mean `p_wrong`, in an interval from (draw, group) error rates."""
    names, is_member = stratum_members(table)
    weights = table.open_weights
    n_labels = weights @ is_member
    n_wrong = (weights * np.nan_to_num(p_wrong)) @ is_member
    rates = n_wrong / np.maximum(n_labels, 1e-300)

    low, high = central_interval(draws, level)
    columns = {
        "labels": n_labels,
        "error_rate": rates,
        "low": np.minimum(low, rates),
        "high": np.maximum(high, rates),
    }
    return pd.DataFrame(columns, pd.MultiIndex.from_tuples(names, names=["column", "level"]))
