"""A user's density in a saved file, which holds no code.

The file has the density's log terms instead: one number for each draw, distinct row and class.
A loaded result looks them up. So it says all that it said of its own rows, but cannot judge others.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, Dims, Params, count_draws
from bayeslabels.data.limits import check_numbers
from bayeslabels.errors import InputError
from bayeslabels.factors.base import DensityFactor
from bayeslabels.factors.density import DistributionFactor
from bayeslabels.lazy import pt


@dataclass(eq=False)
class SavedDensity(DensityFactor):
    """The factor that stands for a `bl.Density` in a loaded result.

    Attributes
    ----------
    name : str
        The name of the user's class.
    arguments : list of str
        The parameters that the distribution depends on.
    n_parameters : int
        What BIC counts, of the whole model.
    draws : (draw, number) array
        The values of the `arguments`, end to end.
    rows : (row, feature) array
        The distinct values that the density was evaluated at.
    terms : (draw, row, class) array
    """

    name: str
    dims: Dims
    coords: dict[str, Any]
    arguments: list[str]
    n_parameters: int
    draws: Array
    rows: Array
    terms: Array
    class_dim: str = "class"

    @classmethod
    def of(
        cls, factor: DistributionFactor, values: Array, draws: Params, n_parameters: int
    ) -> SavedDensity:
        """Evaluate a density at some (row, feature) values under every draw."""
        rows = values[~row_keys(values).duplicated()]
        n_draws = count_draws(draws)
        remedy = "Save a fit, or a posterior with fewer draws."
        check_numbers(n_draws * len(rows) * factor.classes, "log terms of your density", remedy)

        arguments = [draws[name] for name in factor.arguments]
        with np.errstate(all="ignore"):
            terms = [factor.terms_function(rows, *draw) for draw in zip(*arguments, strict=True)]
        return cls(
            name=factor.name,
            dims=factor.dims,
            coords=factor.coords,
            arguments=factor.arguments,
            n_parameters=n_parameters,
            draws=np.hstack([values.reshape(n_draws, -1) for values in arguments]),
            rows=rows,
            terms=np.array(terms),
            class_dim=factor.class_dim,
        )

    @property
    def width(self) -> int:
        """The number of features."""
        return self.rows.shape[1]

    def refusal(self) -> InputError:
        """Make the error for anything that needs the density's code."""
        return InputError(
            f"This needs the density {self.name}, whose code no saved file holds. Create the model "
            "again with that density, and fit it."
        )

    def add_priors(self) -> Params:
        raise self.refusal()

    def draw(self, params: Params, classes: Array, rng: np.random.Generator) -> Array:
        raise self.refusal()

    def look_up(self, values: Array, draw: Array) -> Array:
        """Give the (row, class) log terms of some values, under the draw with these numbers."""
        (matches,) = np.nonzero((self.draws == draw).all(axis=1))
        rows = row_keys(self.rows).get_indexer(row_keys(values))
        if not len(matches) or (rows < 0).any():
            raise self.refusal()
        return self.terms[matches[0], rows]

    def log_terms(self, values: Any, params: Params) -> Any:
        from pytensor.compile.ops import wrap_py

        draw = pt.concatenate([params[name].ravel() for name in self.arguments])
        look_up = wrap_py([values.type, draw.type], [pt.dmatrix])(self.look_up)
        return look_up(values, draw)


def row_keys(values: Array) -> pd.Index:
    """Give each row of a matrix a key that equal rows share."""
    return pd.Index(pd.util.hash_pandas_object(pd.DataFrame(values), index=False))
