"""Lichtenstein & Schwager (1992), Discriminant analysis with uncertain group labels.

A row labelled k has the density, their (2),

    f_k(x) = (1 - epsilon) h_k(x) + epsilon / (g - 1) * sum over j != k of h_j(x),

where h_j is Normal(mean_j, covariance) and epsilon is P(true class differs | given label).
"""

from __future__ import annotations

import pymc as pm

from bayeslabels.data.table import Table
from bayeslabels.factors.hidden_class import (
    Components,
    GivenLabels,
    HiddenClass,
    add_row_data,
    add_row_terms,
    add_table,
)
from bayeslabels.factors.mixture import Mixture
from bayeslabels.factors.noise_by import NoiseBy


def uncertain_labels(table: Table, mixture: Mixture) -> pm.Model:
    """A row labelled k is class k with probability 1 - epsilon. Its class gives its features."""
    with pm.Model(coords=mixture.model_coords(table)) as model:
        label, values, frequency = add_table(table, mixture)
        noise = mixture.labels.add_priors()  # epsilon ~ Beta
        classes = mixture.add_priors()  # means ~ Normal, covariance ~ inverse Wishart
        mixture.labels.add_derived(noise)  # error_rate, and the noise matrix both ways
        HiddenClass(
            "features",
            Components(mixture, classes),
            w=mixture.labels.weights(noise)[label],  # true_given_label, in the label's row
            log_w=add_row_terms(table, mixture, label, values, noise | classes),  # any noise_by
            frequency=frequency,
            observed=values,
            dims=("row", "column"),
        )
    return model


def noisy_regression(table: Table, mixture: Mixture) -> pm.Model:
    """The same, turned round: the features give a row its class, and its class gives its label."""
    with pm.Model(coords=mixture.model_coords(table)) as model:
        label, design, frequency = add_table(table, mixture)
        noise = mixture.labels.add_priors()  # epsilon ~ Beta
        log_p = mixture.log_terms(design, mixture.add_priors())  # coefficients ~ Normal
        proportions = frequency @ pm.math.exp(log_p) / frequency.sum()
        mixture.labels.add_derived(noise | {"proportions": proportions})
        weights, log_odds = mixture.labels.weights(noise), None
        if isinstance(mixture.labels, NoiseBy):
            log_odds = mixture.labels.log_odds(add_row_data(table, mixture)["noise_by"], noise)
        labels = GivenLabels.components(weights, label, len(table.classes), log_odds)
        HiddenClass("given", labels, log_w=log_p, frequency=frequency, observed=label, dims="row")
    return model
