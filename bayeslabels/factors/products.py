"""A matrix product that PyTensor compiles quickly."""

from __future__ import annotations

from typing import Any

import numpy as np

MAX_WRITTEN_OUT = 8  # terms in each sum of a product. With more, BLAS is worth its compilation


def times(left: Any, right: Any, n_terms: int) -> Any:
    """Return `left @ right`, of arrays or tensors, whose sums each have `n_terms` terms.

    PyTensor compiles a call to BLAS for each layout of a product's operands, which takes seconds. A
    small product that is written out as a sum is fused with the operations around it instead.
    """
    are_arrays = isinstance(left, np.ndarray) and isinstance(right, np.ndarray)
    if are_arrays or n_terms > MAX_WRITTEN_OUT:
        return left @ right
    return (left[..., None] * right[..., None, :, :]).sum(axis=-2)
