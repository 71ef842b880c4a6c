"""Allow for mistakes that the annotators share, which no number of votes can show.

    the crowd's class  ~  the model of the votes
    the true class     =  the crowd's class, or with probability delta another one

The votes say nothing of delta. It keeps its prior, which passes into the items' probabilities and
the annotators' intervals, until gold labels teach it. This is applied after the model of the votes
has been fitted.
"""

from __future__ import annotations

from statistics import NormalDist

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import betaincinv, expit, logit

from bayeslabels.arrays import Array, softmax

DELTA_PRIOR = (0.5, 8.0)  # a Beta's parameters: its mean is 6%, and 1 crowd in 20 has over 20%
DELTA_NODES = 400  # of equal prior probability, at which delta's posterior is worked out
HERMITE_NODES = 15  # for the moments of a logit-normal, which is smooth enough for so few
BIAS_SD = 0.4  # in log odds: how far agreement with the crowd is from one annotator's accuracy
POOLED_VOTES = 5.0  # the weight of an annotator's pooled accuracy, beside their own votes


def mistaken(probability: Array, rate: float | Array, others: int) -> Array:
    """Turn the probability that a class is the crowd's into the probability that it is true.

    `rate` is delta, and `others` is the number of classes that a shared mistake can hide.
    """
    return (1 - rate) * probability + rate * (1 - probability) / others


def shared_rates(
    crowd_classes: Array, gold: Array, weights: Array, others: int
) -> tuple[Array, Array]:
    """Return a grid of values of delta, and their posterior probabilities given the gold labels.

    `crowd_classes` are the (item, class) probabilities of the items with `gold`, from their votes
    alone. `others` is the number of classes that a shared mistake can hide.
    """
    prior_quantiles = (np.arange(DELTA_NODES) + 0.5) / DELTA_NODES
    rates = betaincinv(*DELTA_PRIOR, prior_quantiles)

    p_crowd_is_gold = crowd_classes[np.arange(len(gold)), gold]
    log_likelihoods = [weights @ np.log(mistaken(p_crowd_is_gold, rate, others)) for rate in rates]
    return rates, softmax(np.array(log_likelihoods), axis=0)


def accuracy_beta(
    agreement: Array,
    bounds: Array,
    level: float,
    bias_sd: float,
    delta: tuple[Array, Array],
    others: int,
) -> tuple[Array, Array]:
    """Return the two parameters of a Beta distribution for each annotator's accuracy.

    Agreement is taken to be logit-normal, with its sampling error and `bias_sd` combined. It is
    turned into accuracy under each value of delta, and the Beta has the same mean and variance.

    Parameters
    ----------
    agreement : (annotator,) array
        How often each annotator gives the crowd's class.
    bounds : (2, annotator) array
        The ends of its interval.
    level : float
        The probability that the interval holds.
    bias_sd : float
        The standard deviation, in log odds, of any further error.
    delta : pair of arrays
        What `shared_rates` returns.
    others : int
        The number of classes that a shared mistake can hide.
    """
    z = NormalDist().inv_cdf((1 + level) / 2)
    interval_width = np.ptp(logit(bounds.clip(1e-4, 1 - 1e-4)), axis=0)
    sd = np.hypot(interval_width / (2 * z), bias_sd)

    nodes, node_weights = hermegauss(HERMITE_NODES)
    log_odds = logit(agreement.clip(1e-3, 1 - 1e-3))
    agreement_at_nodes = expit(log_odds + nodes[:, None] * sd)

    mean = np.zeros(len(agreement))
    mean_square = np.zeros(len(agreement))
    for rate, probability in zip(*delta, strict=True):
        accuracy = mistaken(agreement_at_nodes, rate, others)
        mean += probability * np.average(accuracy, axis=0, weights=node_weights)
        mean_square += probability * np.average(accuracy**2, axis=0, weights=node_weights)

    variance = mean_square - mean**2
    concentration = mean * (1 - mean) / variance - 1
    return mean * concentration, (1 - mean) * concentration
