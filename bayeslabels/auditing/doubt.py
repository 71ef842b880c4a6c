"""From draws of the audit's model to each row's probability of a wrong label.

This is the second half of `model.audit_model`, for all draws at once. Its arrays are draws by rows,
so it takes a chunk of rows at a time, in single precision. The letters h, g, k and q are those of
the equations in `model.py`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import betaincinv, ndtri

from bayeslabels.arrays import Array, Params
from bayeslabels.auditing import model
from bayeslabels.auditing.model import ScoredRows
from bayeslabels.inference.threads import in_parallel

CHUNK_CELLS = 400_000  # draws x classes x rows, which stay in the processor's cache
UNSEEN = ("hard_rate", "hard_exponent", "slip_exponent")  # h, g and k, which no table can teach
TINY = 1e-30  # keeps a probability above zero in single precision
MAX_LOG_ODDS = 15  # of a row's effects, so that their odds stay in single precision
MIN_CHUNK_ROWS = 64  # with fewer, the time would go to Python


@dataclass(frozen=True)
class Doubt:
    """What each draw says of some rows. Every array's first axis runs over draws.

    Attributes
    ----------
    apparent : (draw, class, row) array
        The probability of each class from the features alone.
    slips : (draw, class, row) array
        The probability that the label is a slip, and that this is the true class.
    p_slip, p_hard : (draw, row) arrays
        The probability that the label is a slip, and that it is an error on a hard case.
    against : (draw, row) array
        The probability that the apparent class is not the label: the model's q.
    """

    apparent: Array
    slips: Array
    p_slip: Array
    p_hard: Array
    against: Array

    @cached_property
    def p_wrong(self) -> Array:
        """The (draw, row) probability of any error."""
        return np.minimum(self.p_slip + self.p_hard, 1)

    def true_classes(self, labels: Array) -> Array:
        """Return the (row, class) probabilities of the true class, as a mean over the draws.

        A row without a label, which is -1, gets those of its apparent class.
        """
        hard = np.einsum("dkn,dn->nk", self.apparent, self.p_hard / self.against)
        others = (self.slips.sum(axis=0).T + hard).astype(float) / len(self.slips)
        is_given = labels[:, None] == np.arange(others.shape[1])
        others[is_given] = 0
        others /= np.maximum(others.sum(axis=1, keepdims=True), 1)

        p_right = (1 - others.sum(axis=1, keepdims=True)).clip(0)
        with_label = np.where(is_given, p_right, others)
        return np.where(labels[:, None] < 0, self.by_features, with_label)

    def true_class_draws(self, labels: Array, leans: Array) -> Array:
        """Return the (draw, row, class) probabilities of the true class.

        An error on a hard case is 1 + `leans`[draw, label, class] times as likely as on average, as
        far as the row's probabilities leave room for that.
        """
        is_given = labels == np.arange(self.apparent.shape[1])[:, None]
        hard = self.apparent * ~is_given * (self.p_hard / self.against)[:, None]
        room = np.minimum((1 - self.p_wrong) / (self.p_hard + TINY), 1)
        hard *= 1 + room[:, None] * leans[:, labels].mT

        others = (self.slips + hard) * ~is_given
        p_right = (1 - others.sum(axis=1, keepdims=True)).clip(0)
        with_label = np.where(is_given, p_right, others)
        return np.where(labels < 0, self.apparent, with_label).mT

    @cached_property
    def by_features(self) -> Array:
        """The (row, class) probabilities of the apparent class, as a mean over the draws."""
        totals = self.apparent.sum(axis=0).T.astype(float)
        return totals / totals.sum(axis=1, keepdims=True)


def unseen_parameters(uniforms: Array) -> Params:
    """Turn columns of uniform numbers into prior draws of h, of g, and if there are three of k."""
    quantile_functions = (
        lambda u: betaincinv(*model.HARD_RATE, u),
        lambda u: np.exp(model.HARD_EXPONENT[0] + model.HARD_EXPONENT[1] * ndtri(u)),
        lambda u: np.exp(model.SLIP_EXPONENT[0] + model.SLIP_EXPONENT[1] * ndtri(u)),
    )
    columns = zip(UNSEEN, quantile_functions, uniforms.T, strict=False)
    return {name: quantile(column) for name, quantile, column in columns}


def apparent_classes(draws: Params, scores: Array) -> Array:
    """Return the (draw, class, row) probabilities that (source, class, row) scores lead to."""
    logits = np.tensordot(draws["weights"].astype(np.float32), scores.astype(np.float32), 1)
    logits += draws["bias"][:, :, None].astype(np.float32)
    logits -= logits.max(axis=1, keepdims=True)
    np.maximum(logits, np.float32(np.log(TINY)), out=logits)

    odds = np.exp(logits, out=logits)
    odds /= odds.sum(axis=1, keepdims=True)
    return odds


def overlaps_of(draws: Params, rows: ScoredRows) -> Params:
    """Return each draw's overlap of all classes, and of each pair of them."""
    apparent = apparent_classes(draws, rows.scores).swapaxes(1, 2)
    fractions = (rows.weights / rows.weights.sum()).astype(np.float32)
    overall, by_pair = model.class_overlaps(apparent, fractions)
    return {"overlap": overall, "pair_overlap": by_pair}


def departure_odds(draws: Params, rows: ScoredRows) -> Array:
    """Return a typical row's (draw, class, label) odds of each departure."""
    rate = draws["departure_rate"][:, None, None]
    unevenness = draws["unevenness"][:, None, None]
    pattern = draws["pattern"][:, rows.pattern_cells]
    return rate / (1 - rate) * rows.even_noise * (1 - unevenness + unevenness * pattern)


def hard_curve(draws: Params) -> Array:
    """Return h and g, each as a (draw, 1) array."""
    slipping = model.slip_fraction(draws["overlap"], draws["slip_exponent"])
    hard_rate = model.hard_probability(draws["hard_rate"], draws["departure_rate"] * slipping)
    return np.array([hard_rate, draws["hard_exponent"]], np.float32)[:, :, None]


def doubt_by_chunk[T](
    draws: Params, rows: ScoredRows, reduce: Callable[[Doubt, slice], T]
) -> list[T]:
    """Work out the doubt a chunk of rows at a time, and list what `reduce` makes of each."""
    odds = departure_odds(draws, rows).astype(np.float32)
    total_odds = odds.sum(axis=2, keepdims=True)
    effects = np.hstack([draws["group_effects"], draws["noise_slopes"]])
    slipping = model.slip_fraction(draws["pair_overlap"], draws["slip_exponent"][:, None, None])
    slip_odds = odds * slipping.astype(np.float32)
    hard_rate, hard_exponent = hard_curve(draws)
    draw_count, class_count, _ = odds.shape

    def work(chunk: slice) -> T:
        part = rows.take(chunk)
        given = (part.labels == np.arange(class_count)[:, None]).astype(np.float32)
        odds_ratios = np.ones((1, 1, 1), np.float32)
        if effects.size:
            log_odds = (effects @ part.design.T).clip(-MAX_LOG_ODDS, MAX_LOG_ODDS)
            odds_ratios = np.exp(log_odds)[:, None].astype(np.float32)

        # The likelihood of the label, split by whether it departs from the apparent class.
        apparent = apparent_classes(draws, part.scores)
        exposure = apparent * (odds_ratios / (1 + total_odds * odds_ratios))
        departs = np.einsum("dkn,dkn->dn", odds.take(part.labels, axis=2), exposure)
        agrees = np.einsum("dkn,kn->dn", exposure, given) / odds_ratios[:, 0]

        slips = slip_odds.take(part.labels, axis=2)
        slips *= exposure
        slips /= (departs + agrees + TINY)[:, None]
        p_slip = np.minimum(slips.sum(axis=1), 1)

        against = np.einsum("dkn,kn->dn", apparent, 1 - given).clip(TINY, 1)
        hard = (1 - p_slip) * hard_rate * np.exp(np.log(against) * hard_exponent)
        return reduce(Doubt(apparent, slips, p_slip, hard, against), chunk)

    size = max(MIN_CHUNK_ROWS, CHUNK_CELLS // (draw_count * class_count))
    starts = range(0, len(rows.labels), size)
    return in_parallel(work, [slice(start, start + size) for start in starts])


def best_cutoff(p_wrong: Array, weights: Array) -> float:
    """Return the least mean `p_wrong` on the list whose expected F1 score is the highest.

    `p_wrong` is (draw, row). A list of the rows with the highest means is scored under each draw.
    """
    means = p_wrong.mean(axis=0)
    order = np.argsort(-means, kind="stable")
    n_found = np.cumsum(p_wrong[:, order] * weights[order].astype(np.float32), axis=1)
    n_listed = np.cumsum(weights[order])
    n_wrong = n_found[:, -1:]
    f1 = (2 * n_found / (n_listed + n_wrong + TINY)).mean(axis=0)
    return float(means[order[f1.argmax()]])
