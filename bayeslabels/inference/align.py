"""Keep classes tied to their names, across starts, chains and draws."""

from __future__ import annotations

import numpy as np

from bayeslabels.arrays import Array, Params, concatenate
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


def reorder(mixture: Mixture, params: Params, orders: Array) -> Params:
    """Permute the classes of each draw."""
    moved, class_dim = dict(params), mixture.density.class_dim
    for name, dims in mixture.dims.items():
        if class_dim in dims:
            axis = 1 + dims.index(class_dim)
            others = tuple(other for other in range(1, 1 + len(dims)) if other != axis)
            moved[name] = np.take_along_axis(params[name], np.expand_dims(orders, others), axis)
    return mixture.complete(moved)


def profiles(mixture: Mixture, params: Params) -> Array:
    """Describe each class by its parameters, in comparable units, as (draw, class, value)."""
    parts = [params[mixture.labels.shares_name][..., None]]
    if "item_probabilities" in params:
        parts.append(params["item_probabilities"].reshape(*parts[0].shape[:2], -1))
    if "means" in params:
        variances = np.diagonal(params["covariance"], axis1=-2, axis2=-1)
        parts.append(params["means"] / np.sqrt(variances.reshape(-1, variances.shape[-1]).mean(0)))
        if variances.ndim == 3:
            parts.append(np.log(variances) / 2)
    return np.concatenate(parts, axis=2)


def align_draws(mixture: Mixture, params: Params, reference: Params) -> Params:
    """Undo label switching, where the likelihood is blind to the classes' names.

    Classes with labels go to the names that they agree with most. Others go to the nearest class
    of the reference point, and then of the aligned draws' mean.
    """
    labels = mixture.labels
    if not labels.exchangeable or labels.classes == 1:
        return params
    if labels.informative:
        orders = best_orders(labels.joint(params)[:, : labels.classes])
    else:
        every = profiles(mixture, concatenate([reference, params]))
        centre, drawn = every[0], every[1:]
        for _ in range(3):
            orders = best_orders(2 * centre @ drawn.mT - (drawn**2).sum(axis=2)[:, None])
            centre = np.take_along_axis(drawn, orders[..., None], axis=1).mean(axis=0)
    return (
        params if (orders == np.arange(labels.classes)).all() else reorder(mixture, params, orders)
    )
