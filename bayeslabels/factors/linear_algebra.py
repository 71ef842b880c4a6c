"""Pieces of the normal densities' graphs, in forms that PyTensor compiles and runs quickly."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayeslabels.lazy import pt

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


def distinct_rows(seen: Any) -> tuple[Any, Any]:
    """Return the distinct rows of a boolean tensor, and each row's index among them.

    Numba has no `unique` along an axis. So each row is hashed to a sum of irrational numbers, and
    the hashes are sorted.
    """
    keys = seen @ np.sqrt(np.pi + np.arange(seen.type.shape[1]))
    order = pt.argsort(keys)
    sorted_keys = keys[order]
    is_first = pt.concatenate([[True], pt.neq(sorted_keys[1:], sorted_keys[:-1])])

    sorted_indices = is_first.astype("int64").cumsum() - 1
    indices = pt.zeros_like(order)[order].set(sorted_indices)
    return seen[order[is_first]], indices


def log_determinant(roots: Any) -> Any:
    """Return the log determinants of a stack of triangular matrices."""
    return pt.log(pt.diagonal(roots, axis1=-2, axis2=-1)).sum(axis=-1)
