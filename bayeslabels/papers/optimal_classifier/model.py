"""Takane (1986), Optimal linear and quadratic classifiers for two-group discriminant analysis.

Find coefficients b and scores y, with y >= 0 in the first group and y <= 0 in the second, that
minimise their (6),

    (y - Xb)'W(y - Xb) / y'Wy,

by alternating least squares. Nothing is assumed about the features' distribution.
"""

from __future__ import annotations

import pymc as pm

from bayeslabels.data.table import Table
from bayeslabels.factors.hidden_class import GivenLabels, HiddenClass, add_table
from bayeslabels.factors.mixture import Mixture


def optimal_classifier(table: Table, mixture: Mixture) -> pm.Model:
    """A row's group is the sign of a hidden normal score about design . coefficients.

    The probit likelihood integrates that score out. The profile maximises over it, which leaves
    the squared scores on the wrong side: the loss above.
    """
    with pm.Model(coords=mixture.model_coords(table)) as model:
        group, design, frequency = add_table(table, mixture)
        rule = mixture.add_priors()  # coefficients ~ Normal, or uniform over directions
        HiddenClass(
            "given",
            GivenLabels.components(mixture.labels.weights(rule), group, 2),  # the group is certain
            log_w=mixture.log_terms(design, rule),  # log Phi(+-score), or the loss
            frequency=frequency,
            observed=group,
            dims="row",
        )
    return model
