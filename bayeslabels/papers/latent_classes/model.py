"""Kim & Jung (1994), On EM algorithm for discrete classification with Bahadur model.

    P(x) = sum over classes k of q_k P(x | k)

In the first-order model the items are independent within a class, which without labels is latent
class analysis. In the full model each pattern has its own probability, their (2.1).
"""

from __future__ import annotations

import pymc as pm

from bayeslabels.data.table import Table
from bayeslabels.factors.hidden_class import Components, HiddenClass, add_row_terms, add_table
from bayeslabels.factors.mixture import Mixture


def latent_classes(table: Table, mixture: Mixture) -> pm.Model:
    """A row is of class k with probability q_k, and its class gives its answers."""
    with pm.Model(coords=mixture.model_coords(table)) as model:
        label, answers, frequency = add_table(table, mixture)
        shares = mixture.labels.add_priors()  # proportions q ~ Dirichlet
        profiles = mixture.items.add_priors()  # item_probabilities ~ Dirichlet
        HiddenClass(
            "features",
            Components(mixture, profiles),
            w=mixture.labels.weights(shares)[label],  # q, but zero for what a label rules out
            log_w=add_row_terms(
                table, mixture, label, answers, shares | profiles
            ),  # any covariates
            frequency=frequency,
            observed=answers,
            dims=("row", "column"),
        )
    return model
