"""The results of a user's `pm.Mixture`."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from bayeslabels.inference.align import best_orders
from bayeslabels.report import checks
from bayeslabels.report.checks import Check
from bayeslabels.report.page import Section
from bayeslabels.report.predictive import Discrepancies
from bayeslabels.results.loo import Pointwise
from bayeslabels.results.noise import NoiseMethods
from bayeslabels.results.posterior import Posterior
from bayeslabels.results.record import Record

SCORES = ("left_out", "left_in", "pareto_k")


class UnlabelledMixture(Posterior):
    """A posterior of a user's mixture. No file can hold its graph, so row results are saved."""

    _misfit_advice = "The components are not of the fitted shape. Try other distributions."

    def _title(self) -> str:
        return f"Your PyMC model by {self._method()}"

    def _state(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        (spec, groups), record = super()._state(), self.record
        scored = record.score("features")
        rows = {name: ("row", getattr(scored, name)) for name in SCORES} | {
            "responsibilities": (("row", "true_class"), record.responsibilities),
            "intervals": (("row", "bound", "true_class"), record.intervals),
        }
        groups["rows"] = xr.Dataset(rows, attrs={"draws": scored.draws})
        return spec | {"discrepancies": vars(record.discrepancies)}, groups


def restore_rows(record: Record, discrepancies: dict[str, Any], rows: Any) -> None:
    """Put back the row results that a file holds."""
    record.saved["responsibilities"] = rows["responsibilities"].values
    record.saved["intervals"] = rows["intervals"].values
    scores = {name: rows[name].values for name in SCORES}
    record.scores["features"] = Pointwise(**scores, draws=int(rows.attrs["draws"]))
    record.saved["discrepancies"] = Discrepancies(**discrepancies)


class ReviewedMixture(NoiseMethods, UnlabelledMixture):
    """The same, held against given labels."""

    def _rate_in_words(self) -> str:
        return self._with_interval("error_rate")

    def _sections(self) -> list[Section]:
        return self._noise_sections()

    def _cautions(self) -> list[str]:
        count, matrix = len(self._classes), self.record.draws["true_given_label"]
        by_chain = matrix.reshape(self.record.chains, -1, count, count).mean(axis=1)
        joint = by_chain * self._table.class_totals[:, None] + 1e-9 * np.eye(count)
        swapped = (best_orders(joint) != np.arange(count)).any(axis=1).sum()
        return [
            f"In {swapped} of {len(by_chain)} chains the components would agree with more labels "
            "in another order. Write them in the order of the sorted classes, and start them there."
        ] * bool(swapped)

    def _checks(self) -> list[Check]:
        return [*super()._checks(), checks.assumptions(self._cautions())]
