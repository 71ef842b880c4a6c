"""The result of the audit: a stack of models behind the usual interface."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeslabels.arrays import Array, central_interval
from bayeslabels.errors import InputError, check_choice, check_share
from bayeslabels.factors.noise import both_directions
from bayeslabels.papers.uncertain_labels.result import UncertainMethods, UncertainPosterior
from bayeslabels.priors import Priors
from bayeslabels.report import check_plots, checks, plots
from bayeslabels.report.checks import Check
from bayeslabels.report.page import Section
from bayeslabels.results.base import LEVEL, percent, with_interval
from bayeslabels.results.diagnostics import diagnose
from bayeslabels.results.noise import NoiseMethods
from bayeslabels.results.predictive import Discrepancies, label_discrepancies, prior_sensitivity
from bayeslabels.tables.screening import describe_left_out
from bayeslabels.tables.table import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RATE_DRAWS = 4000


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

    _doubts_labels = True

    def __init__(
        self,
        table: Table,
        members: pd.DataFrame,
        results: dict[str, UncertainMethods],
        vectors: Array,
        interval: Array | None,
        left_out: dict[Hashable, str],
    ) -> None:
        self._table, self.members, self.left_out = table, members, left_out
        self._results, self._stacked, self._interval = results, vectors, interval
        self._weighted = [(members["weight"][name], own) for name, own in results.items()]

    @property
    def params(self) -> xr.Dataset:
        """The members' noise matrices and proportions, mixed. `epsilon` is the overall rate."""
        found = both_directions(self._mixed(lambda own: own._label_and_class()))
        variables = {
            "epsilon": ((), found["error_rate"]),
            "error_rate": ((), found["error_rate"]),
            "true_given_label": (("label", "class"), found["true_given_label"]),
            "label_given_true": (("class", "label"), found["label_given_true"]),
            "proportions": ("class", self._mixed(lambda own: own._means["proportions"])),
        }
        return xr.Dataset(variables, {"label": self._classes, "class": self._classes})

    def summary(self) -> pd.DataFrame:
        """Tabulate the members: a copy of `members`."""
        return self.members.copy()

    @cached_property
    def _rates(self) -> Array:
        """Draws of the error rate, pooled by weight. A point estimate gets a count's spread."""
        if self._interval is None:
            raise InputError("A quick audit has no intervals. Run it again without quick=True.")
        rng, cases, parts = np.random.default_rng(0), self._table.class_totals.sum(), []
        for weight, own in self._weighted:
            draws, count = own._draws["error_rate"], round(weight * RATE_DRAWS)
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
        return self._with_means()._draw_discriminants(self._doubt(), ax)

    def plot_predictive(self, ax: Axes | None = None) -> Axes:
        """Draw where the given labels are least like labels simulated from the stack."""
        return check_plots.predictive(self._discrepancies, ax)

    def _mixed(self, part: Callable[[UncertainMethods], Array]) -> Array:
        """Average something over the members, by weight."""
        return np.sum([weight * part(own) for weight, own in self._weighted if weight], axis=0)

    def _with_means(self) -> UncertainMethods:
        results = list(self._results.values())
        return next((own for own in results if "means" in own._draws), results[0])

    def _label_vectors(self) -> Array:
        return self._stacked

    def _doubt_interval(self) -> Array | None:
        return self._interval

    def _predict(self, new: Table) -> Array:
        joint = self._mixed(lambda own: own._joint(new)) + 1e-300
        return joint / joint.sum(axis=1, keepdims=True)

    @cached_property
    def _discrepancies(self) -> Discrepancies:
        def chances(rows: Table) -> Array:
            return self._mixed(lambda own: own._label_chances(rows))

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

    def _cautions(self) -> list[str]:
        found = (self._agreement(), self._overlap)
        return [f"{check.finding} {check.advice}" for check in found if check.status != "pass"]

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
        found = [Section("The models", text, self.members.reset_index()), *self._noise_sections()]
        if self._interval is not None:
            text = "The models' posteriors pooled by weight, beside the prior."
            found.append(Section("Error rate", text, drawings=[self.plot_epsilon]))
        spaces = self._with_means()._space_sections()
        return found + [replace(space, drawings=[self.plot_discriminants]) for space in spaces]

    def _leader(self) -> UncertainPosterior | None:
        """Give the sampled member with most weight."""
        return next(
            (own for w, own in self._weighted if w and isinstance(own, UncertainPosterior)), None
        )

    def _checks(self) -> list[Check]:
        advice = "No member follows the labels closely. Add or transform features."
        found = [self._agreement(), self._overlap, checks.predictive(self._discrepancies, advice)]
        if (leader := self._leader()) is not None:
            rates, labels = leader._draws["error_rate"], leader._mixture.labels
            size = leader.model._structure.size
            log_prior = leader._points[:, :size] @ (
                np.concatenate(labels.concentrations)[:size] - 1
            )
            found += checks.sampler(
                diagnose({"error_rate": rates}, leader._statistics),
                len(rates),
                "Try another seed, or quick=True.",
            )
            found += [
                checks.sensitivity("the error rate", prior_sensitivity(log_prior, rates)),
                leader._loo_check("label", in_stack=True),
            ]
        return found

    def _evidence(self) -> list[Section]:
        text = "How often each label is given, against labels simulated from the stack."
        leader = self._leader()
        sampler = leader._sampler_sections() if leader else []
        return [*sampler, Section("Predictive fit", text, drawings=[self.plot_predictive])]

    def _state(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        rows = {"vectors": (("row", "true_class"), self._stacked)}
        if self._interval is not None:
            rows["p_wrong_interval"] = (("row", "bound"), self._interval)
        groups, specs = {"audit": xr.Dataset(rows)}, {}
        for number, (name, own) in enumerate(self._results.items()):
            specs[name], owned = own._state()
            groups |= {f"member_{number}/{group}": dataset for group, dataset in owned.items()}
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
