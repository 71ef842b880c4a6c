"""Keep classes tied to their names, across starts, chains and draws.

A mixture's likelihood can be the same under every permutation of its classes, so an optimiser or
a sampler may return them in any order. This is known as label switching. An *order* is an array
whose entry k is the class that takes the name k. Only *swappable* classes may take each other's
names: `symmetry.py` finds which those are.
"""

from __future__ import annotations

import numpy as np

from bayeslabels.arrays import Array, Params, concatenate
from bayeslabels.factors.mixture import Mixture

MATCHING_ROUNDS = 3  # the first matches draws to the reference, and the others to their own mean


def best_orders(gains: Array, swappable: Array | bool = True) -> Array:
    """Match names to classes one to one, for the largest total of (draw, name, class) gains.

    `swappable` marks the (name, class) matches that are allowed. Returns the (draw, name) orders.
    """
    gains = np.where(swappable, gains, -np.inf)
    orders = gains.argmax(axis=2)
    every_class = np.arange(gains.shape[1])
    clashes = (np.sort(orders, axis=1) != every_class).any(axis=1)

    if clashes.any():  # in these draws two names prefer the same class
        from scipy.optimize import linear_sum_assignment

        for draw in np.flatnonzero(clashes):
            _, orders[draw] = linear_sum_assignment(gains[draw], maximize=True)
    return orders


def order_by_size(sizes: Array, swappable: Array) -> Array:
    """Give the order that puts the largest first, within each set of swappable classes."""
    order = np.arange(len(sizes))
    for is_member in np.unique(swappable, axis=0):
        members = np.flatnonzero(is_member)
        order[members] = members[np.argsort(-sizes[members], kind="stable")]
    return order


def reorder(mixture: Mixture, params: Params, orders: Array, dim: str | None = None) -> Params:
    """Permute the classes of each draw, or another `dim`, by its row of the (draw, name) orders."""
    class_dim = dim or mixture.density.class_dim
    permuted = dict(params)
    for name, dims in mixture.dims.items():
        if class_dim in dims:
            class_axis = 1 + dims.index(class_dim)
            other_axes = tuple(axis for axis in range(1, 1 + len(dims)) if axis != class_axis)
            indices = np.expand_dims(orders, other_axes)
            permuted[name] = np.take_along_axis(params[name], indices, class_axis)
    return mixture.complete(permuted)


def class_profiles(mixture: Mixture, params: Params) -> Array:
    """Describe each class by its parameters, in comparable units, as (draw, class, value)."""
    proportions = params[mixture.labels.shares_name]
    parts = [proportions[..., None]]

    if "item_probabilities" in params:
        parts.append(params["item_probabilities"].reshape(*proportions.shape[:2], -1))

    if mixture.density.is_normal:
        variances = np.diagonal(params["covariance"], axis1=-2, axis2=-1)
        typical_variances = variances.reshape(-1, variances.shape[-1]).mean(0)
        parts.append(params["means"] / np.sqrt(typical_variances))
        if variances.ndim == 3:  # each class has a covariance of its own
            parts.append(np.log(variances) / 2)
    else:  # a user's density, of which nothing is known but its parameters' axes
        class_dim = mixture.density.class_dim
        for name, dims in mixture.density.dims.items():
            if class_dim in dims:
                by_class = np.moveaxis(params[name], 1 + dims.index(class_dim), 1)
                by_class = by_class.reshape(*proportions.shape[:2], -1)
                parts.append(by_class / (by_class.std(axis=(0, 1)) + 1e-100))
    return np.concatenate(parts, axis=2)


def nearest_orders(mixture: Mixture, params: Params, reference: Params, swappable: Array) -> Array:
    """Match each draw's classes to the nearest of `reference`, and then of the aligned mean."""
    profiles = class_profiles(mixture, concatenate([reference, params]))
    centre = profiles[0]
    drawn = profiles[1:]

    for _ in range(MATCHING_ROUNDS):
        # Minus the squared distance, less a term that is the same for every order.
        closeness = 2 * centre @ drawn.mT - (drawn**2).sum(axis=2)[:, None]
        orders = best_orders(closeness, swappable)
        centre = np.take_along_axis(drawn, orders[..., None], axis=1).mean(axis=0)
    return orders


def align_draws(mixture: Mixture, params: Params, reference: Params, swappable: Array) -> Params:
    """Undo label switching among the classes that the (class, class) `swappable` marks.

    Classes with labels go to the names that they agree with most. Others go to the nearest class
    of `reference`, which is one draw, and then of the aligned draws' mean.
    """
    labels = mixture.labels
    if swappable.sum() == labels.classes:  # each class can take only its own name
        return params

    if labels.informative:
        orders = best_orders(labels.joint(params)[:, : labels.classes], swappable)
    else:
        orders = nearest_orders(mixture, params, reference, swappable)

    if (orders == np.arange(labels.classes)).all():
        return params
    return reorder(mixture, params, orders)
