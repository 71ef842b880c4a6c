"""The audit's one model of a label, in PyMC.

    apparent class ~ softmax(bias + sum over sources of weight x score)
    label          ~ noise[apparent class]
    s = P(the label departs from the apparent class | x, label) x (1 - overlap^k)^2
    q = 1 - P(the apparent class is the label | x)
    P(wrong | x, label) = s + (1 - s) h q^g

The first two lines are the papers' noise model on top of held-out scores, and the table teaches
their parameters. A departure is a slip, unless the row is only unlike its class, as it may be
where the two classes overlap. People also err on hard cases, which is the term h q^g. No table can
show k, h or g, since they leave P(label | x) unchanged. So they keep their priors, which widen
every interval, until spot checks teach them.

`density.py` gives the same log posterior from one kernel, which is compiled once for all tables.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayeslabels.arrays import Array
from bayeslabels.factors.noise_by import SLOPE_SD, SPREAD, TAIL_DF
from bayeslabels.factors.noise_matrix import ONE_STEP, ordinal
from bayeslabels.lazy import pm, pt

# Together the sources' weights are Gamma with this shape and mean: scores that are calibrated
# already sum to one, and wrong labels make a learner a little timid.
WEIGHT_SHAPE = 8.0
WEIGHT_MEAN = 1.1
BIAS_SD = 0.25  # small, as the learners know the classes' sizes already
DEPARTURE_RATE = (1.0, 12.0)  # Beta: 9 tables in 10 have a rate under 18%
UNEVENNESS = (-4.0, 4.0)  # Normal, of a logit: in 1 table in 6 most departures follow a pattern
PATTERN_SHAPE = 0.2  # well below one, so that a pattern has a few large cells
MAX_MATRIX_CLASSES = 12  # past which a pattern has a cell for each class, and not for each pair
SLIP_EXPONENT = (1.1, 0.5)  # LogNormal, of k: at an overlap of a half, 3 departures in 4 are slips
HARD_RATE = (1.0, 0.9)  # Beta, of h without slips: nearly flat, as h is on people's labels
SLIP_SCALE = 0.016  # the rate of slips at which a draw from that prior is squared
HARD_EXPONENT = (0.3, 0.42)  # LogNormal, of g: errors thin out a little faster than q does


@dataclass(frozen=True)
class ScoredRows:
    """What the model sees of some rows.

    Attributes
    ----------
    scores : (source, class, row) array
        Each source's held-out class scores.
    labels : (row,) array
        The given classes, by number.
    weights : (row,) array
        How many individuals each row counts for.
    ordered : bool
        Whether the classes have an order, so that most slips are of one step.
    groups, covariates : (row, column) arrays
        The indicators and the standardised numbers of `noise_by`. They may have no columns.
    """

    scores: Array
    labels: Array
    weights: Array
    ordered: bool
    groups: Array
    covariates: Array

    def take(self, rows: Array | slice) -> ScoredRows:
        """Return some of the rows."""
        return ScoredRows(
            scores=self.scores[:, :, rows],
            labels=self.labels[rows],
            weights=self.weights[rows],
            ordered=self.ordered,
            groups=self.groups[rows],
            covariates=self.covariates[rows],
        )

    @property
    def design(self) -> Array:
        """The (row, term) design of `noise_by`: the groups' indicators, then the numbers."""
        return np.hstack([self.groups, self.covariates])

    @property
    def even_noise(self) -> Array:
        """Where a class's departures go if they have no pattern, as a (class, label) matrix."""
        count = self.scores.shape[1]
        if self.ordered and count > 2:
            return ordinal(1.0, ONE_STEP[0] / sum(ONE_STEP), count)
        return (1 - np.eye(count)) / (count - 1)

    @property
    def pattern_cells(self) -> Array:
        """The (class, label) index of each departure's cell in the pattern."""
        count = self.scores.shape[1]
        if count > MAX_MATRIX_CLASSES:
            return np.repeat(np.arange(count)[:, None], count, axis=1)
        cells = np.zeros((count, count), int)
        cells[~np.eye(count, dtype=bool)] = np.arange(count * (count - 1))
        return cells

    @property
    def pattern_size(self) -> int:
        """The number of cells in the pattern."""
        return int(self.pattern_cells.max()) + 1

    @property
    def pattern_shape(self) -> float:
        """The shape of each cell's Gamma prior. A class's cells share `PATTERN_SHAPE`."""
        return PATTERN_SHAPE * self.scores.shape[1] / self.pattern_size


def audit_model(rows: ScoredRows) -> Any:
    """Write the model of some scored rows. Its variable `p_wrong` has an entry for each."""
    sources, classes, _ = rows.scores.shape
    cells = rows.pattern_cells
    given = np.eye(classes)[rows.labels]

    with pm.Model() as model:
        # The apparent class, from the pooled scores
        shape = WEIGHT_SHAPE / sources
        weights = pm.Gamma("weights", shape, WEIGHT_SHAPE / WEIGHT_MEAN, shape=sources)
        bias = pm.Normal("bias", 0, BIAS_SD, shape=classes)
        apparent = pm.math.softmax(bias + pt.tensordot(weights, rows.scores, 1).T, axis=1)

        # The label, which may depart from the apparent class
        rate = pm.Beta("departure_rate", *DEPARTURE_RATE)
        unevenness = pm.math.sigmoid(pm.Normal("logit_unevenness", *UNEVENNESS))
        shape = rows.pattern_shape
        pattern = pm.Gamma("pattern", shape, shape, shape=rows.pattern_size)
        odds = rate / (1 - rate) * rows.even_noise * (1 - unevenness + unevenness * pattern[cells])

        noise = np.eye(classes) + odds * odds_by_row(rows)[:, None, None]  # (row, class, label)
        noise /= noise.sum(axis=2, keepdims=True)
        joint = apparent * (noise * given[:, None]).sum(axis=2)
        pm.Potential("labels", pt.dot(rows.weights, pt.log(joint.sum(axis=1))))

        # Whether the label is wrong: by a slip, or else as a hard case
        k = pm.LogNormal("slip_exponent", *SLIP_EXPONENT)
        g = pm.LogNormal("hard_exponent", *HARD_EXPONENT)
        overall, by_pair = class_overlaps(apparent, rows.weights / rows.weights.sum())
        h = hard_probability(pm.Beta("hard_rate", *HARD_RATE), rate * slip_fraction(overall, k))

        slips = joint * (1 - given) * slip_fraction(by_pair, k)[rows.labels]
        s = slips.sum(axis=1) / joint.sum(axis=1)
        q = (apparent * (1 - given)).sum(axis=1)
        pm.Deterministic("p_wrong", s + (1 - s) * h * q**g)
    return model


def odds_by_row(rows: ScoredRows) -> Any:
    """Add the effects of `noise_by` to a model. Give each row's factor on the odds of departing."""
    log_odds = pt.zeros(len(rows.labels))
    n_groups = rows.groups.shape[1]
    n_covariates = rows.covariates.shape[1]

    if n_groups:
        spread = pm.InverseGamma("group_spread", *SPREAD)
        effects = pm.StudentT("group_effects", TAIL_DF, sigma=spread, shape=n_groups)
        log_odds += pt.dot(rows.groups, effects)
    if n_covariates:
        slopes = pm.Normal("noise_slopes", 0, SLOPE_SD, shape=n_covariates)
        log_odds += pt.dot(rows.covariates, slopes)
    return pt.exp(log_odds)


def slip_fraction(overlap: Any, exponent: Any) -> Any:
    """Return the fraction of the departures that are slips: all where the classes are far apart."""
    return (1 - overlap**exponent) ** 2


def hard_probability(hard_rate: Any, epsilon: Any) -> Any:
    """Return h, from a draw of its prior without slips and from the rate of slips.

    A table's errors tend to have one main cause. So many slips move the prior of h toward zero,
    though its range still reaches one.
    """
    return hard_rate ** (1 + epsilon / SLIP_SCALE)


def class_overlaps(apparent: Any, fractions: Array) -> tuple[Any, Any]:
    """Return the overlap of all classes, and the (class, class) overlap of each pair.

    Each is the part of the classes' variation that the features leave unexplained: one minus
    Goodman and Kruskal's tau. A pair's counts as no less than the overall one. `apparent` holds
    (..., row, class) probabilities, and `fractions` are the rows' weights, which sum to one.
    """
    # The joint probabilities of two classes that are drawn independently for the same row.
    both = (apparent * fractions[:, None]).swapaxes(-1, -2) @ apparent + 1e-12
    same = both.diagonal(0, -2, -1)
    proportions = both.sum(axis=-1)

    unexplained = (proportions - same).sum(axis=-1)
    variation = (proportions * (1 - proportions) + 1e-12).sum(axis=-1)
    overall = (unexplained / variation).clip(1e-12, 1)

    first = same[..., :, None] + both
    second = same[..., None, :] + both
    by_pair = both * (first + second) / (first * second)
    return overall, by_pair.clip(overall[..., None, None], 1)
