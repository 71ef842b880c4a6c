"""Densities that are given as priors and a PyMC distribution.

`Density` is the public class that a user subclasses. `DistributionFactor` turns one into a factor
of a model: it derives the log terms, the handling of gaps and the random draws from the
distribution. Such a factor has no kernel, so it runs on the PyMC engine. The library's own normal
densities are subclasses of `Density` too, which add quicker ways to the same numbers.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, Params
from bayeslabels.data.table import Table
from bayeslabels.errors import InputError, listing
from bayeslabels.factors.base import DensityFactor
from bayeslabels.factors.linear_algebra import distinct_rows, log_determinant
from bayeslabels.lazy import pm, pt, uncompiled

RESERVED_NAMES = {
    "cell_error_rate",
    "coefficients",
    "component_weights",
    "epsilon",
    "error_rate",
    "features",
    "frequency",
    "item_probabilities",
    "label_given_true",
    "label_group",
    "patterns",
    "proportions",
    "true_given_label",
    "values",
}
"""The variables that the papers' models have themselves."""

BY_CLASS_ADVICE = "Write a parameter that has one value for each class as x[:, None]."


class Density(ABC):
    """The base class for your own distribution of the numeric features within a class.

    Write the two methods `parameters` and `dist`, and pass an instance as `density=` to
    `UncertainLabels`, `PartialLabels` or `UnitErrors`. The result has your parameters in `params`,
    and everything else that a result has.

    The result can be saved, and the file opens even where your class is not defined. But a result
    that was loaded cannot predict new rows, or be fitted again.

    Examples
    --------
    >>> import pymc as pm
    >>> import bayeslabels as bl
    >>> class HeavyTails(bl.Density):
    ...     def parameters(self, features):
    ...         centre = features.mean().to_numpy()
    ...         return {
    ...             "centres": pm.Normal("centres", centre, 5, dims=("class", "feature")),
    ...             "scale": pm.HalfNormal("scale", 2, dims="feature"),
    ...         }
    ...
    ...     def dist(self, centres, scale):
    ...         return pm.StudentT.dist(5, mu=centres, sigma=scale)
    >>> rows, truth = bl.datasets.simulate_uncertain_labels(200, 2, 2)
    >>> fit = bl.UncertainLabels(rows, "label", density=HeavyTails()).fit(starts=1)
    >>> fit.params["centres"].dims
    ('class', 'feature')
    """

    @abstractmethod
    def parameters(self, features: pd.DataFrame) -> Mapping[str, Any]:
        """Create the priors of the distribution's parameters.

        The library calls this method inside a PyMC model that has the dims "class" and "feature".
        It may do so several times.

        Parameters
        ----------
        features : DataFrame
            The numeric features, to which you can scale the priors. A missing value is NaN. For
            `UnitErrors` they are the logs of the values, corrected by a first guess at their
            errors.

        Returns
        -------
        dict
            The arguments of `dist`, by name.

        Examples
        --------
        >>> import pymc as pm
        >>> import bayeslabels as bl
        >>> class HeavyTails(bl.Density):
        ...     def parameters(self, features):
        ...         centre = features.mean().to_numpy()
        ...         return {
        ...             "centres": pm.Normal("centres", centre, 5, dims=("class", "feature")),
        ...             "scale": pm.HalfNormal("scale", 2, dims="feature"),
        ...         }
        ...
        ...     def dist(self, centres, scale):
        ...         return pm.StudentT.dist(5, mu=centres, sigma=scale)
        >>> features = bl.datasets.hand()[["x1", "x2"]]
        >>> with pm.Model(coords={"class": [1, 2], "feature": features.columns}) as model:
        ...     priors = HeavyTails().parameters(features)
        >>> model.free_RVs
        [centres, scale]
        """

    @abstractmethod
    def dist(self, *parameters: Any, **named: Any) -> Any:
        """Give the distribution of a row's features in each class.

        Parameters
        ----------
        *parameters
            In your subclass, write one argument for each entry that the method `parameters`
            returns.
        **named
            The library passes those entries by name.

        Returns
        -------
        PyMC distribution
            A distribution made with `.dist()`, in the shape (class, feature). It is either a batch
            of independent numbers, or one vector for each class. Missing values are integrated out
            of independent numbers and of `pm.MvNormal`. Other vectors refuse them.

        Examples
        --------
        >>> import pymc as pm
        >>> import bayeslabels as bl
        >>> class HeavyTails(bl.Density):
        ...     def parameters(self, features):
        ...         centre = features.mean().to_numpy()
        ...         return {
        ...             "centres": pm.Normal("centres", centre, 5, dims=("class", "feature")),
        ...             "scale": pm.HalfNormal("scale", 2, dims="feature"),
        ...         }
        ...
        ...     def dist(self, centres, scale):
        ...         return pm.StudentT.dist(5, mu=centres, sigma=scale)
        >>> centres = [[0.0, 0.0], [3.0, 0.0], [0.0, 3.0]]  # three classes, two features
        >>> HeavyTails().dist(centres, scale=1.0).type.shape
        (3, 2)
        """


class DistributionFactor(DensityFactor):
    """The factor of a `Density`.

    Parameters
    ----------
    density : Density
    features : DataFrame
        What the priors are scaled to.
    classes : Index
    class_dim : str
        What results call the classes. The density itself always says "class".

    Attributes
    ----------
    constants : dict
        The arguments of `dist` that are plain numbers.
    arguments : list of str
        The names of its other arguments.
    initial : dict
        The value at which PyMC starts each parameter.
    """

    def __init__(
        self, density: Density, features: pd.DataFrame, classes: pd.Index, class_dim: str = "class"
    ) -> None:
        self.density = density
        self.name = type(density).__name__
        self.features = features
        self.class_dim = class_dim
        self.classes = len(classes)
        self.width = features.shape[1]
        self.fillers = features.bfill().iloc[0].fillna(1.0).to_numpy()  # possible values, for gaps

        coords = {"class": classes, "feature": features.columns}
        with pm.Model(coords=coords, model=None) as self.priors_model:
            arguments = self.create_parameters()
        self.constants = {name: x for name, x in arguments.items() if not hasattr(x, "owner")}
        self.arguments = [name for name in arguments if name not in self.constants]
        self.read_parameters(self.priors_model)
        self.check_distribution()

    def create_parameters(self) -> Params:
        """Add the density's priors to the open model, and give every argument of `dist` a name."""
        model = pm.modelcontext(None)
        arguments = self.density.parameters(self.features.copy())
        if not isinstance(arguments, Mapping):
            raise InputError(
                f"{self.name}.parameters must return a dict of the arguments of dist, by name."
            )
        for name, value in arguments.items():
            if name in model and model[name] is not value:
                raise InputError(
                    f"{self.name}.parameters has a variable {name!r}, but returns another value "
                    "under that name. Rename one of them."
                )
            if name not in model and hasattr(value, "owner"):
                pm.Deterministic(name, value)
        return dict(arguments)

    def read_parameters(self, model: Any) -> None:
        """Note the name, the axes and the starting value of every variable in the priors."""
        variables = [*model.free_RVs, *model.deterministics]
        if taken := sorted(RESERVED_NAMES & model.named_vars.keys()):
            raise InputError(
                f"The model has its own {listing(taken)}. Rename your variable in "
                f"{self.name}.parameters."
            )
        if model.discrete_value_vars:
            raise InputError(f"{self.name}.parameters may create only continuous variables.")
        with uncompiled():
            outputs = model.replace_rvs_by_values(variables)
            evaluate = model.compile_fn(outputs, inputs=model.value_vars, on_unused_input="ignore")
            values = evaluate(model.initial_point(random_seed=0))
        self.initial = {x.name: value for x, value in zip(variables, values, strict=True)}

        self.coords = {dim: list(labels) for dim, labels in model.coords.items() if dim != "class"}
        self.dims = {}
        for name, value in self.initial.items():
            dims = list(model.named_vars_to_dims.get(name, [None] * value.ndim))
            for axis, size in enumerate(value.shape):
                if dims[axis] is None:
                    dims[axis] = f"{name}_dim_{axis}"
                    self.coords[dims[axis]] = list(range(size))
            self.dims[name] = tuple(self.class_dim if dim == "class" else dim for dim in dims)

    def check_distribution(self) -> None:
        """Refuse a `dist` that is no distribution of one row for each class."""
        try:
            distribution = self.distribution(self.initial)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{self.name}.dist fails: {error} Its arguments must be the keys of the dict from "
                f"parameters. {BY_CLASS_ADVICE}"
            ) from error
        if not hasattr(distribution, "owner"):
            raise InputError(
                f"{self.name}.dist must return a PyMC distribution, such as pm.Normal.dist(mu, sd)."
            )
        with uncompiled():
            shape = tuple(distribution.shape.eval().tolist())
        if shape != (self.classes, self.width):
            raise InputError(
                f"{self.name}.dist has the shape {shape}, but needs {(self.classes, self.width)}: "
                "a row for each class and a column for each feature. Give one of its parameters "
                "dims=('class', 'feature')."
            )
        self.is_discrete = distribution.dtype.startswith("int")
        self.is_multivariate = getattr(distribution.owner.op, "ndim_supp", 0) > 0
        self.is_multivariate_normal = isinstance(distribution.owner.op, pm.MvNormal)
        if self.classes == self.width:
            self.check_class_axes()

    def check_class_axes(self) -> None:
        """Refuse a parameter by class that `dist` spreads over the features, as shapes may allow.

        Its entry for the last class then changes the density of the first.
        """
        rows = self.features.fillna(dict(zip(self.features, self.fillers, strict=True))).to_numpy(
            float
        )
        for name in self.arguments:
            if self.dims[name] != (self.class_dim,) or self.classes == 1:
                continue
            nudged = self.initial[name].copy()
            nudged[-1] = 0.9 * nudged[-1] + 0.01  # stays positive, or a probability
            before = self.terms_at(rows, self.initial)
            after = self.terms_at(rows, self.initial | {name: nudged})
            if not np.allclose(before[:, 0], after[:, 0], equal_nan=True):
                raise InputError(
                    f"{self.name}.dist applies {name!r} by feature, but it has dims='class'. "
                    f"{BY_CLASS_ADVICE}"
                )

    def distribution(self, params: Params) -> Any:
        """Give the (class, feature) distribution at some values of the parameters."""
        arguments = {name: pt.as_tensor(params[name]) for name in self.arguments}
        return self.density.dist(**arguments, **self.constants)

    def add_priors(self) -> Params:
        model = pm.modelcontext(None)
        for dim in ("class", "feature"):
            if dim not in model.coords:
                model.add_coord(dim, self.priors_model.coords[dim])
        self.create_parameters()
        return {name: model[name] for name in self.arguments}

    def log_terms(self, values: Any, params: Params) -> Any:
        distribution = self.distribution(params)
        seen = ~pt.isnan(values)[:, None]
        filled = pt.where(seen, values[:, None], self.fillers)
        if self.is_multivariate_normal:
            mean, covariance = distribution.owner.op.dist_params(distribution.owner)
            return marginal_normal(filled, seen, mean, covariance)
        log_density = pm.logp(distribution, filled, warn_rvs=False)
        if self.is_multivariate:
            return log_density
        return pt.where(seen, log_density, 0).sum(axis=-1)

    def on(self, table: Table) -> Self:
        """Refuse values that the distribution cannot have, and gaps that it cannot sum out."""
        if self.is_multivariate and not self.is_multivariate_normal and table.gapped:
            raise InputError(
                f"The columns {listing(table.gapped)} have gaps, which cannot be integrated out of "
                f"{self.name}'s vector. Use independent features or pm.MvNormal, or fill the gaps."
            )
        if self.class_dim != "class":  # the values are still to be shifted by their unit errors
            return self
        values = table.values().T
        is_possible = (self.terms_at(values, self.initial) > -np.inf).any(axis=1)
        if self.is_discrete:
            is_possible &= ~(values % 1 > 0).any(axis=1)
        if not is_possible.all():
            raise InputError(
                f"{self.name} gives no probability to the rows "
                f"{listing(table.index[~is_possible])}. The first has the values "
                f"{listing(values[~is_possible][0].tolist())}. Correct their values, or choose a "
                "distribution that can have them."
            )
        return self

    @cached_property
    def terms_function(self) -> Any:
        """`log_terms` as a NumPy function, of the values and then of the `arguments`."""
        values = pt.matrix(shape=(None, self.width))
        params = self.placeholders()
        with uncompiled():
            terms = self.log_terms(values, params)
            return pm.compile([values, *params.values()], terms, on_unused_input="ignore")

    def terms_at(self, values: Array, params: Params) -> Array:
        """Give the (row, class) log terms of some values, under one value of each parameter."""
        with np.errstate(all="ignore"):
            return self.terms_function(values, *(params[name] for name in self.arguments))

    def placeholders(self) -> Params:
        """Make a PyTensor input for each of the `arguments`."""
        return {name: pt.tensor(shape=self.initial[name].shape) for name in self.arguments}

    @cached_property
    def draw_function(self) -> Any:
        """A NumPy function from the rows' classes and the `arguments` to random rows."""
        from pymc.distributions.shape_utils import change_dist_size

        classes = pt.lvector()
        params = self.placeholders()
        in_every_class = change_dist_size(self.distribution(params), classes.shape, expand=True)
        rows = in_every_class[pt.arange(classes.shape[0]), classes]
        with uncompiled():
            return pm.compile([classes, *params.values()], rows, on_unused_input="ignore")

    def draw(self, params: Params, classes: Array, rng: np.random.Generator) -> Array:
        for shared in self.draw_function.get_shared():
            if isinstance(shared.get_value(borrow=True), np.random.Generator):
                shared.set_value(np.random.default_rng(rng.integers(2**63)), borrow=True)
        arguments = (params[name] for name in self.arguments)
        return self.draw_function(classes.astype(np.int64), *arguments).astype(float)

    def prior_draw(self, rng: np.random.Generator) -> Params:
        """Draw the parameters from their priors, as a start for classes that no label names."""
        variables = [self.priors_model[name] for name in self.initial]
        with uncompiled():
            values = pm.draw(variables, random_seed=rng)
        return dict(zip(self.initial, values, strict=True))


def marginal_normal(values: Any, seen: Any, mean: Any, covariance: Any) -> Any:
    """Give the (row, class) normal log densities of the cells that are seen.

    `values` and `seen` are (row, 1, feature). A missing cell is made an independent standard
    normal one that sits on its mean, and the constant that it adds is then taken off again.
    """
    # Rows that lack the same cells share one factor of each class's covariance.
    width = values.type.shape[-1]
    masks, mask_of_row = distinct_rows(pt.specify_shape(seen[:, 0], (None, width)))
    both_seen = masks[:, None, :, None] & masks[:, None, None, :]
    roots = pt.linalg.cholesky(pt.where(both_seen, covariance, np.eye(width)))

    deviations = pt.where(seen, values - mean, 0)
    white = (pt.linalg.inv(roots)[mask_of_row] * deviations[:, :, None]).sum(axis=-1)
    log_determinants = 2 * log_determinant(roots)[mask_of_row]
    return -(seen.sum(axis=-1) * np.log(2 * np.pi) + log_determinants + (white**2).sum(axis=-1)) / 2
