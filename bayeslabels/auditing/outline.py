"""What an audit finds, checks and shows. `OUTLINE` lists it all.

An audit's model is a `FittedModel`, or a `Stack` if an earlier release saved it. A stack has no
chains, counts only slips in its rate, and may have no draws of that rate.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.auditing import spot_checks
from bayeslabels.auditing.posterior import Chains, FittedModel, is_small_enough_for_nuts
from bayeslabels.auditing.record import AuditRecord
from bayeslabels.auditing.stacked import Stack
from bayeslabels.data.screening import describe_left_out
from bayeslabels.report import check_plots, checks
from bayeslabels.report.checks import Check
from bayeslabels.report.page import Section
from bayeslabels.report.predictive import Discrepancies, label_discrepancies
from bayeslabels.results import noise
from bayeslabels.results.base import cached_per_result, counts_of, reviewer_of
from bayeslabels.results.large_tables import holds_a_sample
from bayeslabels.results.outline import Outline
from bayeslabels.results.reviewing import SHOWN_ROWS
from bayeslabels.results.wording import percent, percent_with_interval

if TYPE_CHECKING:
    from bayeslabels.auditing.result import Audit

MAX_NARROW_WIDTH = 0.03  # an interval of the rate that is no wider calls for no spot checks

MISFIT_ADVICE = "The scores do not follow the labels closely. Add or transform features."
SAMPLER_FALLBACK = Check(
    "Sampler",
    "warn",
    "The sampler's chains failed their checks, so their draws were discarded. The results come "
    "from the approximation that a quick audit uses, which can be rough on a small table.",
    "Try another seed, and see whether the results agree.",
)


def has_groups(audit: Audit) -> bool:
    """Tell whether an audit has an error rate for each group of `noise_by`."""
    record = audit.record
    if isinstance(record.model, Stack):
        return record.model.by_group is not None
    return record.table.noise_by is not None


def chains_of(record: AuditRecord) -> Chains | None:
    """Return the chains of NUTS, if the audit ran any."""
    return record.model.chains if isinstance(record.model, FittedModel) else None


def chains_failed(record: AuditRecord) -> bool:
    """Tell whether an audit ran NUTS and then discarded the chains.

    No file says so outright. It follows if an audit that was due to run NUTS has no chains.
    """
    if record.quick or isinstance(record.model, Stack) or record.model.chains is not None:
        return False
    n_fitted = np.count_nonzero((record.verified.old >= 0) & (record.table.weights > 0))
    return is_small_enough_for_nuts(int(n_fitted), len(record.classes))


def has_verified_label(record: AuditRecord) -> Array:
    """Mark the rows whose given label a person has confirmed or overruled."""
    verified = record.verified
    was_checked = (verified.true >= 0) & (verified.old >= 0)
    was_overruled = (verified.true != record.table.labels) & record.table.trusted
    return was_checked | was_overruled


@cached_per_result
def overlap_of(audit: Audit) -> Check:
    """Check that the features could expose a wrong label."""
    by_features = audit.record.verdicts.by_features
    return noise.overlap_check(audit.record.table, lambda rows: by_features[rows])


@cached_per_result
def discrepancies_of(audit: Audit) -> Discrepancies:
    """Compare the given labels with labels that are simulated from the model."""
    record = audit.record
    probabilities = record.model.label_probabilities(record.verdicts.by_features)
    labels = record.verified.old
    if not record.table.weights[labels >= 0].any():  # every label is trusted
        labels = record.table.labels

    # The probabilities take the place of the features, so that they follow any sample of the rows.
    table = replace(record.table, numbers=dict(enumerate(probabilities.T)), labels=labels)
    return label_discrepancies(table, lambda rows: rows.values().T)


def title(audit: Audit) -> str:
    """Name the kind of audit."""
    kind = "Quick audit" if audit.record.quick else "Audit"
    if isinstance(audit.record.model, FittedModel):
        return kind

    n_models = len(audit.members)
    noun = "models" if n_models > 1 else "model"
    return f"{kind} by {n_models} stacked {noun}"


def error_rate_findings(audit: Audit) -> list[str]:
    """State the error rate, with its interval if there is one."""
    totals = audit.record.totals
    rate = float(totals.params["error_rate"])
    if totals.rate_draws:
        text = percent_with_interval(rate, audit.interval().to_numpy())
    else:
        text = percent(rate)
    return [f"Estimated error rate: {text}."]


def verified_findings(audit: Audit) -> list[str]:
    """State how many verified rows the rate rests on."""
    verified = audit.record.verified
    is_verified = has_verified_label(audit.record)
    if not is_verified.any():
        return []

    was_wrong = is_verified & (verified.true != verified.old)
    return [
        f"It rests on {is_verified.sum():,} verified rows, {was_wrong.sum():,} of which were "
        f"wrong. Of those rows, {verified.sampled.sum():,} are a random sample."
    ]


def old_release_findings(audit: Audit) -> list[str]:
    """Say if the rate is an earlier release's, which meant something else."""
    if not isinstance(audit.record.model, Stack) or has_verified_label(audit.record).any():
        return []
    return [
        "An earlier release saved this audit, and its rate counts only slips. Audit "
        "again for the rate of all wrong labels."
    ]


def spot_check_findings(audit: Audit) -> list[str]:
    """Say how many spot checks would halve the rate's interval, if that is wide."""
    record = audit.record
    if isinstance(record.model, Stack):
        return []

    is_wide = np.ptp(audit.interval().to_numpy()) > MAX_NARROW_WIDTH
    if not is_wide:
        return []

    weights = np.where(record.verified.true < 0, record.check_weights, 0)
    p_wrong = reviewer_of(audit).p_wrong()
    rates = record.totals.rate_draws["error_rate"]
    n_checks = spot_checks.checks_to_halve(record.table, p_wrong, weights, rates)

    how = "on a sample in memory" if holds_a_sample(record) else f"with to_check({n_checks})"
    slips = percent(float(audit.params["epsilon"]))
    return [
        f"Slips, which are errors that ignore the features, affect {slips} of the labels. The "
        f"table cannot show how many of its hard cases are wrong too. About {n_checks:,} spot "
        f"checks would halve the interval: pick them {how}."
    ]


def shortlist_findings(audit: Audit) -> list[str]:
    """State the length of the shortlist."""
    return [f"The shortlist has {counts_of(audit)['listed']:,} rows."]


def contradiction_findings(audit: Audit) -> list[str]:
    """Say how many rows have the text of another row, but not its label."""
    n_rows = counts_of(audit).get("contradicted")
    if not n_rows:
        return []
    return [f"{n_rows:,} rows have the same text as a row with another label. See their reasons."]


def contradiction_sections(audit: Audit) -> list[Section]:
    """List the texts that have several labels."""
    if not audit.record.table.texts:
        return []
    table = reviewer_of(audit).word_profiles.contradicted_texts()
    if table.empty:
        return []
    text = "Each of these texts occurs with more than one label. The commonest come first."
    return [Section("Equal texts with different labels", text, table[:SHOWN_ROWS])]


def overlap_findings(audit: Audit) -> list[str]:
    """Repeat the check of overlap, if it did not pass."""
    return [check.finding for check in overlap_checks(audit) if check.status != "pass"]


def left_out_findings(audit: Audit) -> list[str]:
    """Name the columns that were not used as features."""
    return [describe_left_out(audit.left_out)] if audit.left_out else []


def overlap_checks(audit: Audit) -> list[Check]:
    """Check the overlap, unless spot checks have measured what the features cannot expose."""
    return [] if audit.record.verified.sampled.any() else [overlap_of(audit)]


def predictive_checks(audit: Audit) -> list[Check]:
    """Check the given labels against labels that are simulated from the model."""
    return [checks.predictive(discrepancies_of(audit), MISFIT_ADVICE)]


def sampler_checks(audit: Audit) -> list[Check]:
    """Check the chains, if there are any, or say that they failed."""
    if chains_failed(audit.record):
        return [SAMPLER_FALLBACK]
    chains = chains_of(audit.record)
    return [] if chains is None else chains.checks()


def error_rate_sections(audit: Audit) -> list[Section]:
    """Show the posterior of the error rate, if there are draws of it."""
    if not audit.record.totals.rate_draws:
        return []
    text = "How likely each rate is. Slips are the errors that ignore the features."
    return [Section("Error rate", text, drawings=[audit.plot_epsilon])]


def space_sections(audit: Audit) -> list[Section]:
    """Show the rows in the discriminant space, if any feature is a number."""
    if not audit.record.table.numbers:
        return []
    text = "The rows along the directions that best separate the true classes."
    return [Section("Discriminant space", text, drawings=[audit.plot_discriminants])]


def source_sections(audit: Audit) -> list[Section]:
    """Show the sources of scores."""
    table = audit.members.reset_index()
    text = (
        "Each source scores rows that it has not seen, and has a weight in the pool. The other "
        "columns describe that source alone: with a higher elpd, it predicts the labels better."
    )
    if isinstance(audit.record.model, FittedModel):
        table = table.rename(columns={"error_rate": "departure_rate"})
        text += (
            " Its departure rate is how often a label departs from the class that the source sees "
            "in the features. That is not the rate of wrong labels."
        )
    return [Section("Sources of scores", text, table)]


def predictive_sections(audit: Audit) -> list[Section]:
    """Show the plot behind `predictive_checks`."""
    text = "How often each label is given, against labels simulated from the model."
    return [Section("Predictive fit", text, drawings=[audit.plot_predictive])]


def sampler_sections(audit: Audit) -> list[Section]:
    """Show the plots behind `sampler_checks`."""
    chains = chains_of(audit.record)
    if chains is None:
        return []

    text = "Chains that agree have level rank bars, and steps as wide as the energy."
    ranks = partial(check_plots.ranks, chains.departure_rate, "the departure rate")
    energy = partial(check_plots.energy, chains.statistics["energy"])
    return [Section("Sampler", text, drawings=[ranks, energy])]


def group_findings(audit: Audit) -> list[str]:
    """Say in which groups of `noise_by`, if it was given, the errors are least and most common."""
    return noise.describe_groups(audit.noise_rates()["error_rate"]) if has_groups(audit) else []


OUTLINE = Outline(
    title=title,
    findings=[
        error_rate_findings,
        noise.wrong_label_findings,
        group_findings,
        verified_findings,
        old_release_findings,
        spot_check_findings,
        shortlist_findings,
        contradiction_findings,
        overlap_findings,
        left_out_findings,
    ],
    checks=[overlap_checks, predictive_checks, sampler_checks],
    sections=[
        error_rate_sections,
        partial(noise.group_sections, applies=has_groups),
        noise.matrix_sections,
        contradiction_sections,
        space_sections,
        source_sections,
    ],
    evidence=[predictive_sections, sampler_sections],
)
