"""The results of a user's `pm.Mixture`."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayeslabels.inference.align import best_orders
from bayeslabels.report import checks
from bayeslabels.report.checks import Check
from bayeslabels.report.predictive import Discrepancies
from bayeslabels.results import checking, noise
from bayeslabels.results.estimate import describe_probability
from bayeslabels.results.loo import Pointwise
from bayeslabels.results.outline import Outline
from bayeslabels.results.posterior import Posterior
from bayeslabels.results.record import Record
from bayeslabels.results.share_summary import shares_of

SCORES = ("left_out", "left_in", "pareto_k")
MISFIT_ADVICE = "The components are not of the fitted shape. Try other distributions."


def title(result: Posterior) -> str:
    """Name the model and the method."""
    return f"Your PyMC model by {checking.method_name(result)}"


def error_rate_findings(result: Posterior) -> list[str]:
    """State the error rate."""
    return [f"Estimated error rate: {describe_probability(result.record, 'error_rate')}."]


def order_warnings(result: Posterior) -> list[str]:
    """Say if some chains have the components in another order than the classes."""
    record = result.record
    n_classes = len(record.classes)
    draws = record.draws["true_given_label"]
    by_chain = draws.reshape(record.chains, -1, n_classes, n_classes).mean(axis=1)

    joint = by_chain * record.table.class_totals[:, None]
    joint += 1e-9 * np.eye(n_classes)  # a tie keeps the order
    n_swapped = (best_orders(joint) != np.arange(n_classes)).any(axis=1).sum()
    if not n_swapped:
        return []
    return [
        f"In {n_swapped} of {record.chains} chains the components would agree with more labels "
        "in another order. Write them in the order of the sorted classes, and start them there."
    ]


def order_checks(result: Posterior) -> list[Check]:
    """Repeat `order_warnings` as a check."""
    return [checks.assumptions(order_warnings(result))]


UNLABELLED_OUTLINE = Outline(
    title=title,
    warnings=[checking.convergence_warnings],
    findings=[checking.proportion_findings],
    checks=[
        checking.convergence_checks,
        partial(checking.predictive_checks, advice=MISFIT_ADVICE),
        checking.prior_checks,
        checking.loo_checks,
    ],
    evidence=checking.USUAL_EVIDENCE,
)
LABELLED_OUTLINE = replace(
    UNLABELLED_OUTLINE,
    warnings=[checking.convergence_warnings, order_warnings],
    findings=[error_rate_findings, noise.wrong_label_findings],
    checks=[*UNLABELLED_OUTLINE.checks, order_checks],
    sections=[noise.matrix_sections],
)


class UnlabelledMixture(Posterior):
    """The posterior that `from_pymc` gives for a mixture of your own, without given labels.

    A saved file cannot hold your PyMC model, so it holds the results for each row instead.
    """

    _outline = UNLABELLED_OUTLINE

    def _state(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        (spec, groups), record = super()._state(), self.record
        scored = record.score("features")
        rows = {name: ("row", getattr(scored, name)) for name in SCORES} | {
            "responsibilities": (("row", "true_class"), record.responsibilities),
            "intervals": (("row", "bound", "true_class"), record.intervals),
        }
        groups["rows"] = xr.Dataset(rows, attrs={"draws": scored.draws})
        shares = shares_of(self)
        spec["shares"] = {"table": shares, "basis": shares.columns.name}
        return spec | {"discrepancies": vars(record.discrepancies)}, groups


def restore_rows(record: Record, spec: dict[str, Any], rows: Any) -> None:
    """Put back the row results that a file holds, and what the report made of them."""
    record.saved["responsibilities"] = rows["responsibilities"].values
    record.saved["intervals"] = rows["intervals"].values
    scores = {name: rows[name].values for name in SCORES}
    record.scores["features"] = Pointwise(**scores, draws=int(rows.attrs["draws"]))
    record.saved["discrepancies"] = Discrepancies(**spec["discrepancies"])
    if "shares" in spec:  # formats 2 and 3 lack them
        shares = spec["shares"]
        record.saved["shares"] = shares["table"].rename_axis(columns=shares["basis"])


class ReviewedMixture(UnlabelledMixture):
    """The posterior that `from_pymc` gives for a mixture of your own, with given labels."""

    _outline = LABELLED_OUTLINE

    noise_rates = noise.noise_rates
    plot_noise_matrix = noise.plot_noise_matrix
    plot_noise_rates = noise.plot_noise_rates
    _inapplicable_methods = noise.inapplicable_methods
