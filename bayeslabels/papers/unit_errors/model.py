"""Di Zio, Guarnera & Rocci (2007), A mixture of mixture models: the unity measure error.

On the log scale a unit error is a known shift c_l, and the error-free rows are a Gaussian mixture,
their (4):

    f(x) = sum over patterns l, components m of  p_l q_m Normal(x; mean_m + c_l, covariance_m)
"""

from __future__ import annotations

import pymc as pm

from bayeslabels.data.table import Table
from bayeslabels.factors.hidden_class import Components, HiddenClass, add_table
from bayeslabels.papers.unit_errors.mixture import ShiftedMixture


def unit_errors(table: Table, mixture: ShiftedMixture) -> pm.Model:
    """A row has error pattern l and component m. Less that pattern's shift, its logs are normal."""
    with pm.Model(coords=mixture.model_coords(table)) as model:
        _, logs, frequency = add_table(table, mixture)
        known = {  # the patterns that a row may have, and what any balance rules say of each
            name: pm.Data(name, values, dims=("row", "candidate"))
            for name, values in mixture.by_row(table).items()
        }
        patterns = known["patterns"]
        shares = mixture.labels.add_priors()  # p ~ Dirichlet over patterns, q over components
        components = mixture.add_priors()  # means ~ Normal, covariances ~ inverse Wishart
        HiddenClass(
            "features",
            Components(mixture, shares | components, by_row=known),
            w=mixture.labels.weights(shares)[patterns] * (patterns >= 0)[..., None],  # p_l q_m
            frequency=frequency,
            observed=logs,
            dims=("row", "column"),
        )
    return model
