"""Mistakes that the annotators share, which no number of votes can show.

    the crowd's class  ~  the model of the votes
    the true class     =  the crowd's class, or with probability delta another one

The votes say nothing of delta. It keeps its prior, which passes into the items' probabilities and
the annotators' intervals, until gold labels teach it.
"""

from __future__ import annotations

from statistics import NormalDist

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import betaincinv, expit, logit

from bayeslabels.arrays import Array, softmax

SHARED_RATE = (0.5, 8.0)  # Beta, of delta: its mean is 6%, and 1 crowd in 20 has over 20%
NODES = 400  # of equal prior probability, at which delta's posterior is worked out
OWN_BIAS_SD = 0.35  # in log odds: how far agreement with the crowd is from one annotator's accuracy
POOLED_VOTES = 5.0  # the weight of an annotator's pooled accuracy, beside their own votes


def shared_rates(
    crowd_classes: Array, gold: Array, weights: Array, others: int
) -> tuple[Array, Array]:
    """Give values of delta and their posterior probabilities.

    `crowd_classes` are the (item, class) probabilities of the items with `gold`, from their votes
    alone. `others` is the number of classes that a shared mistake can hide.
    """
    rates = betaincinv(*SHARED_RATE, (np.arange(NODES) + 0.5) / NODES)
    agrees = crowd_classes[np.arange(len(gold)), gold]
    log_likelihoods = [weights @ np.log(mistaken(agrees, rate, others)) for rate in rates]
    return rates, softmax(np.array(log_likelihoods), 0)


def mistaken(probability: Array, rate: float | Array, others: int) -> Array:
    """Turn the probability that a class is the crowd's into the probability that it is true."""
    return (1 - rate) * probability + rate * (1 - probability) / others


def accuracy_beta(
    agreement: Array, bounds: Array, level: float, delta: tuple[Array, Array], others: int
) -> tuple[Array, Array]:
    """Give the two parameters of a Beta distribution for each annotator's accuracy.

    `agreement` is with the crowd's class, and `bounds` are the ends of its interval at `level`.
    """
    reach = NormalDist().inv_cdf((1 + level) / 2)
    sampling_sd = np.ptp(logit(bounds.clip(1e-4, 1 - 1e-4)), axis=0) / (2 * reach)
    normals, weights = hermegauss(15)
    spread = normals[:, None] * np.hypot(sampling_sd, OWN_BIAS_SD)
    values = expit(logit(agreement.clip(1e-3, 1 - 1e-3)) + spread)
    mean = variance = np.zeros(len(agreement))
    for rate, probability in zip(*delta, strict=True):
        accuracy = mistaken(values, rate, others)
        mean = mean + probability * np.average(accuracy, 0, weights)
        variance = variance + probability * np.average(accuracy**2, 0, weights)
    variance = variance - mean**2
    size = mean * (1 - mean) / variance - 1
    return mean * size, (1 - mean) * size
