"""What a model is: a table, the factors that its options pick, and its PyMC function.

Each paper subclasses `Definition`, and its public class holds one. A definition holds no estimates.
The functions of `run.py` take one, and fit it or sample from it.
"""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, Dims, Params
from bayeslabels.data.table import Table
from bayeslabels.errors import InputError
from bayeslabels.factors.mixture import Mixture
from bayeslabels.factors.saved_density import SavedDensity
from bayeslabels.inference.engine import Engine, engine_for
from bayeslabels.inference.evidence import Evidence
from bayeslabels.inference.objective import Objective
from bayeslabels.inference.optimise import Optimum
from bayeslabels.priors import PRIOR_NAMES, Priors


@dataclass(frozen=True)
class Extension:
    """A PyMC model that a user wrote or extended, and the axes of its own variables.

    Attributes
    ----------
    model : pymc.Model or None
        A copy, which `pm.set_data` on the user's own `original` does not reach. A result that was
        loaded from a file has neither.
    evidence : Evidence or None
        What the user's observed variables say of the rows' classes.
    """

    model: Any
    dims: Dims
    coords: dict[str, Any]
    original: Any = None
    evidence: Evidence | None = None


class Definition(ABC):
    """A validated table and a paper's options.

    A paper must give `factors` and `write_pymc_model`. The other methods have defaults.

    Attributes
    ----------
    tag : str
        The model's name in saved files. It must never change.
    fit_type, posterior_type
        The classes of the model's results.
    default_starts : int
        How many starting points a fit tries, unless the user says.
    target_accept : float
        The same for the acceptance rate that NUTS aims at.
    start_names_classes : bool
        Whether the first start gives the classes their right names, so that a fit from that start
        alone need not try them in other orders.
    implied_options : tuple of str
        The options that follow from the public class's arguments, and are not among them.
    extension : Extension or None
        Set if the model came from `from_pymc`.
    """

    tag: str
    fit_type: Any
    posterior_type: Any
    default_starts = 5
    target_accept = 0.8
    start_names_classes = False
    implied_options: tuple[str, ...] = ()
    extension: Extension | None = None

    def __init__(self, table: Table, **options: Any) -> None:
        self.table = table
        self.options = options

    # What a paper says

    @abstractmethod
    def factors(self) -> tuple[Mixture, Priors]:
        """Pick the factors, and fill in the priors that the user left to the data."""

    @abstractmethod
    def write_pymc_model(self, table: Table, mixture: Mixture) -> Any:
        """Call the paper's PyMC function on some rows."""

    @property
    def usable_priors(self) -> set[str]:
        """The names of the priors that have an effect, with this table and these options."""
        return set(PRIOR_NAMES)

    def check_table(self) -> None:  # noqa: B027
        """Refuse a user's table. A refit on some of its rows is not checked again."""

    def settled(
        self, regularize: bool = False, starts: int | None = None, seed: int | None = 0
    ) -> tuple[Self, pd.DataFrame | None]:
        """Choose a value for any option that is "auto", and give the table of what was tried.

        The arguments are those of the fits that are compared.
        """
        return self, None

    def starts(self, count: int | None, rng: np.random.Generator) -> Params:
        """Give so many starting points, as draws. None asks for the model's default number."""
        return self.mixture.starts(self.fitted_table, count or self.default_starts, rng)

    def plain(self) -> Definition:
        """Make the same model without covariates, or anything else that differs by row."""
        raise NotImplementedError

    def refine(self, objective: Objective, optimum: Optimum) -> Optimum:
        """Choose among equally good maxima, where the one that was found is not unique."""
        return optimum

    def name_classes(self, draws: Params) -> Params:
        """Undo label switching in the draws of NUTS, if the paper has its own rule for that."""
        return draws

    def finish(self, draws: Params) -> Params:
        """Add to a sampler's draws any doubt that the PyMC model leaves out."""
        return draws

    @cached_property
    def fitted_table(self) -> Table:
        """The rows that the likelihood is a product over. Usually they are the table's."""
        return self.table

    @property
    def targets(self) -> list[str]:
        """What a left-out row can be scored on, "features" or "label", with the default first."""
        return self.mixture.targets

    @property
    def observed_name(self) -> str:
        """The name of the PyMC model's observed variable."""
        return "given" if self.mixture.density.conditional else "features"

    @property
    def identified_parameters(self) -> int | None:
        """The number of parameters for BIC, if that is not the number of free coordinates."""
        density = self.mixture.density
        return density.n_parameters if isinstance(density, SavedDensity) else None

    # What follows from that

    @cached_property
    def built(self) -> tuple[Mixture, Priors]:
        """The result of `factors`."""
        return self.factors()

    @property
    def mixture(self) -> Mixture:
        """The factors."""
        return self.built[0]

    @property
    def priors(self) -> Priors:
        """The priors, with the defaults filled in."""
        return self.built[1]

    @cached_property
    def engine(self) -> Engine:
        """What evaluates the factors on the fitted rows."""
        return engine_for(self.mixture, self.fitted_table)

    @property
    def total(self) -> float:
        """The number of individuals in the likelihood. A regression counts only labelled ones."""
        if self.mixture.density.conditional:
            return float(self.fitted_table.class_totals.sum())
        return self.fitted_table.total

    def pymc_model(self, table: Table | None = None) -> Any:
        """Write the PyMC model of the fitted rows or of others, or give the user's own model."""
        from bayeslabels.factors.spikes import move_spikes  # PyMC is slow to import

        if self.extension is None:
            table = self.fitted_table if table is None else table
            return move_spikes(self.write_pymc_model(table, self.mixture.checked(table)))
        if self.extension.model is None:
            raise InputError(
                "A saved file does not hold your PyMC model. Build it again, and pass it to "
                "bl.from_pymc() with this result's draws."
            )
        return self.extension.model

    # Related models

    def replace(self, table: Table | None = None, **options: Any) -> Self:
        """Make the same model with other rows or options."""
        self.refuse_extension(options)
        return type(self)(self.table if table is None else table, **self.options | options)

    def keeping_factors(self, **options: Any) -> Self:
        """Make a copy with these same factors, and other options for any model made from it."""
        kept = copy.copy(self)
        kept.built = self.built
        kept.options = self.options | options
        return kept

    def reweighted(self, weights: Array) -> Self:
        """Make the same model, with the same priors, and other weights for the fitted rows."""
        return self.replace(replace(self.fitted_table, weights=weights), priors=self.priors)

    def refuse_extension(self, new_options: dict[str, Any] | None = None) -> None:
        """Refuse to fit again if that would drop what a user added, or needs code that is gone."""
        density = (self.options | (new_options or {})).get("density")
        if isinstance(density, SavedDensity):
            raise density.refusal()
        if self.extension is not None:
            raise InputError(
                "This needs a new fit, which would leave out your own PyMC model. Change that "
                "model, sample it again, and pass the draws to bl.from_pymc()."
            )
