"""Dawid & Skene (1979), Maximum likelihood estimation of observer error-rates.

    P(an item's votes) = sum over classes k of p_k prod over votes of confusion[annotator, k, vote]

With a prevalence for each population it is the model of Hui & Walter (1980), and with a regression
on the items' features that of Raykar et al. (2010).
"""

from __future__ import annotations

import pymc as pm

from bayeslabels.data.table import Table
from bayeslabels.factors.hidden_class import Components, HiddenClass, add_data, add_row_terms
from bayeslabels.factors.mixture import Mixture

BY_ROW = {"annotators": ("row", "turn"), "offsets": ("row", "class")}


def annotators(items: Table, mixture: Mixture) -> pm.Model:
    """An item is of class k with probability p_k, and each annotator errs in their own way."""
    with pm.Model(coords=mixture.model_coords(items)) as model:
        gold = pm.Data("label_group", items.groups.astype(int), dims="row")
        votes = add_data("values", mixture.values(items), ("row", "turn"))
        who = {name: add_data(name, x, BY_ROW[name]) for name, x in mixture.by_row(items).items()}
        shares = mixture.labels.add_priors()  # proportions p ~ Dirichlet
        matrices = mixture.add_priors()  # the log odds of each error ~ Normal, about typical ones
        mixture.density.add_derived(shares | matrices)  # accuracy
        HiddenClass(
            "votes",
            Components(mixture, matrices, who),
            w=mixture.labels.weights(shares)[gold],  # p, but zero for what a gold label rules out
            log_w=add_row_terms(items, mixture, gold, votes, shares | matrices | who),  # features
            frequency=pm.Data("frequency", items.weights.copy(), dims="row"),
            observed=votes,
            dims=("row", "turn"),
        )
    return model
