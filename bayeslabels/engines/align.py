"""Keep classes tied to their names, across starts, chains and draws."""

from __future__ import annotations

import numpy as np

from bayeslabels.arrays import Array, Params
from bayeslabels.factors.mixture import Mixture


def best_orders(gains: Array) -> Array:
    """For (draw, name, class) gains, give the class that each name should take in each draw."""
    orders = gains.argmax(axis=2)
    clashes = (np.sort(orders, axis=1) != np.arange(gains.shape[1])).any(axis=1)
    if clashes.any():
        from scipy.optimize import linear_sum_assignment

        for draw in np.flatnonzero(clashes):
            orders[draw] = linear_sum_assignment(gains[draw], maximize=True)[1]
    return orders


def reorder(mixture: Mixture, points: Array, orders: Array) -> Array:
    """Permute the classes of each point."""
    moved = (orders != np.arange(orders.shape[1])).any(axis=1)
    if not moved.any():
        return points
    params = mixture.unpack(points[moved])
    for name, dims in mixture.dims().items():
        if axes := [axis + 1 for axis, dim in enumerate(dims) if dim == mixture.density.class_dim]:
            others = tuple(axis for axis in range(1, params[name].ndim) if axis != axes[0])
            params[name] = np.take_along_axis(
                params[name], np.expand_dims(orders[moved], others), axes[0]
            )
    points = points.copy()
    points[moved] = mixture.pack(params)
    return points


def profiles(mixture: Mixture, points: Array) -> Array:
    """Describe each class by its parameters, in comparable units, as (draw, class, value)."""
    params: Params = mixture.unpack(points)
    parts = [params[mixture.labels.shares_name][..., None]]
    if "item_probabilities" in params:
        parts.append(params["item_probabilities"].reshape(*parts[0].shape[:2], -1))
    if "means" in params:
        variances = np.diagonal(params["covariance"], axis1=-2, axis2=-1)
        parts.append(params["means"] / np.sqrt(variances.reshape(-1, variances.shape[-1]).mean(0)))
        if variances.ndim == 3:
            parts.append(np.log(variances) / 2)
    return np.concatenate(parts, axis=2)


def align_draws(mixture: Mixture, points: Array, reference: Array) -> Array:
    """Undo label switching, where the likelihood is blind to the classes' names.

    Classes with labels go to the names that they agree with most. Others go to the nearest class
    of the reference point, and then of the aligned draws' mean.
    """
    labels = mixture.labels
    if not labels.exchangeable() or labels.classes == 1:
        return points
    if labels.informative:
        joint = labels.joint(mixture.label_probabilities(points))
        return reorder(mixture, points, best_orders(joint[:, : labels.classes]))
    found = profiles(mixture, np.concatenate([reference[None], points]))
    centre, found = found[0], found[1:]
    for _ in range(3):
        gains = 2 * centre @ found.swapaxes(1, 2) - (found**2).sum(axis=2)[:, None]
        orders = best_orders(gains)
        centre = np.take_along_axis(found, orders[..., None], axis=1).mean(axis=0)
    return reorder(mixture, points, orders)
