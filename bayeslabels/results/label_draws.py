"""Whole label vectors, as a frame with a column for each."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayeslabels.data.limits import check_memory
from bayeslabels.errors import check_count
from bayeslabels.progress import working
from bayeslabels.results.large_tables import by_partition, holds_a_sample, with_record
from bayeslabels.results.true_classes import true_classes_of

if TYPE_CHECKING:
    from bayeslabels.results.base import Result

MAX_WIDE_CELLS = 25_000_000  # of 8 bytes each: 200 MB. A larger frame has categorical columns
BYTES_PER_LABEL = 2  # of a class's index, and of its copy in the frame


@working("Drawing labels")
def draw_labels(self: Result, n: int = 100, seed: int | None = 0) -> pd.DataFrame:
    """Draw the true class of every row, many times over.

    Repeat an analysis on each draw to carry the doubt about the labels into its result. Each draw
    of the classes uses one draw of the model's parameters, so it keeps the uncertainty that the
    rows share. Verified rows keep their labels. A fit draws its parameters from their normal
    approximation, and warns if it cannot.

    The draws reflect only the columns that the model saw. To relate the true class to any other
    column, use `prevalence` or `regression`.

    Parameters
    ----------
    n : int, default 100
        How many draws to make.
    seed : int or None, default 0
        Fixes the draws. With None they differ in each call.

    Returns
    -------
    DataFrame
        The rows of `probabilities`, with a column for each draw. A row that stands for several
        individuals has the class of one of them. The columns are categorical, unless the classes
        are numbers and there are at most 25 million cells. The result of a Dask DataFrame gives a
        Dask DataFrame.

    Examples
    --------
    >>> import bayeslabels as bl
    >>> birds = bl.datasets.penguins()[["species", "bill_length_mm", "flipper_length_mm"]]
    >>> birds = birds.dropna()
    >>> birds.loc[153, "species"] = "Adelie"  # it is a Gentoo
    >>> fit = bl.UncertainLabels(birds, "species").fit()
    >>> draws = fit.draw_labels(50)
    >>> draws.shape
    (342, 50)
    >>> draws.loc[153].mode().item()
    'Gentoo'
    """
    n = check_count("n", n)
    if seed is None:
        seed = int(np.random.default_rng().integers(2**63))
    seed = check_count("seed", seed, 0)

    result = with_parameter_draws(self) if holds_a_sample(self.record) else self
    return by_partition(result, partial(label_frame, count=n, seed=seed), indexed=True)


def with_parameter_draws(result: Result) -> Result:
    """Give a fit's record the draws around it, since its partitions cannot make their own."""
    true_classes = true_classes_of(result)
    draws = true_classes.parameters() if true_classes.is_fit else None
    if draws is None:
        return result
    return with_record(result, replace(result.record, draws=draws))


def label_frame(result: Result, count: int, seed: int) -> pd.DataFrame:
    """Draw label vectors for the rows at hand, and name their classes."""
    true_classes = true_classes_of(result)
    classes = true_classes.classes
    index = true_classes.table.index
    what = f"{count:,} vectors of {len(index):,} labels"
    check_memory(BYTES_PER_LABEL * count * len(index), what, "Draw fewer, with several seeds.")

    vectors = true_classes.label_vectors(count, seed)
    columns = pd.RangeIndex(count, name="draw")
    if pd.api.types.is_numeric_dtype(classes.dtype) and vectors.size <= MAX_WIDE_CELLS:
        return pd.DataFrame(classes.to_numpy()[vectors.T], index, columns)

    dtype = pd.CategoricalDtype(classes, true_classes.table.ordered)
    by_draw = [pd.Categorical.from_codes(vector, dtype=dtype) for vector in vectors]
    return pd.DataFrame(dict(enumerate(by_draw)), index).set_axis(columns, axis=1)
