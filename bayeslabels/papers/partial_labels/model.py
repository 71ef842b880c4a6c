"""McLachlan & Ganesalingam (1980), Updating a discriminant function with unclassified data.

Labelled rows come from their own class, and unlabelled ones from a mixture of unknown proportions:

    L = prod over labelled of f_label(x) * prod over unlabelled of sum_j proportion_j f_j(x)
"""

from __future__ import annotations

import pymc as pm

from bayeslabels.data.table import Table
from bayeslabels.factors.hidden_class import Components, HiddenClass, add_row_terms, add_table
from bayeslabels.factors.mixture import Mixture


def partial_labels(table: Table, mixture: Mixture) -> pm.Model:
    """A labelled row is of its class, and any other of class j with probability proportions[j]."""
    with pm.Model(coords=mixture.model_coords(table)) as model:
        label, values, frequency = add_table(table, mixture)
        shares = mixture.labels.add_priors()  # proportions ~ Dirichlet
        classes = mixture.add_priors()  # means ~ Normal, covariance ~ inverse Wishart
        HiddenClass(
            "features",
            Components(mixture, classes),
            w=mixture.labels.weights(shares)[label],  # the label's class, or the proportions
            log_w=add_row_terms(table, mixture, label, values, shares | classes),  # any covariates
            frequency=frequency,
            observed=values,
            dims=("row", "column"),
        )
    return model
