"""What every model does with its parts: fit, sample and export."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from bayeslabels.arrays import Array, Params, Stance, generator
from bayeslabels.engines import terms as rowwise
from bayeslabels.engines.align import align_draws
from bayeslabels.engines.compiled.em import TOLERANCE, Climb
from bayeslabels.engines.compiled.kernels.tiles import Rows
from bayeslabels.engines.dask.partitions import Partitions
from bayeslabels.engines.dask.statistics import add_up_partitions
from bayeslabels.engines.laplace import run_laplace
from bayeslabels.engines.objective import Objective, add_up
from bayeslabels.engines.search import own_climber, search
from bayeslabels.engines.whiten import whiten
from bayeslabels.errors import InputError, check_choice, check_count, check_share, warn
from bayeslabels.factors.mixture import Mixture
from bayeslabels.priors import Priors
from bayeslabels.results.fit import Fit
from bayeslabels.results.loo import targets_of
from bayeslabels.results.posterior import Posterior
from bayeslabels.tables import limits
from bayeslabels.tables.table import Table

if TYPE_CHECKING:
    import pymc as pm

LAPLACE_PARAMETERS = 3_000


class Model[F: Fit, P: Posterior](ABC):
    """A validated table and a choice of parts. Nothing is fitted until it is asked for."""

    _fit_type: type[F]
    _posterior_type: type[P]
    _default_starts: ClassVar[int] = 5
    _target_accept: ClassVar[float] = 0.8
    _table: Table
    _options: dict[str, Any]

    @abstractmethod
    def _build(self) -> tuple[Mixture, Priors]:
        """Pick the parts, and fill in the priors."""

    def fit(
        self,
        method: str = "em",
        regularize: bool = False,
        starts: int | None = None,
        seed: int | None = 0,
    ) -> F:
        """Find the maximum of the likelihood.

        Parameters
        ----------
        method : {"em", "map"}
            The paper's own algorithm, or a gradient climb of the PyMC model from the same starts.
        regularize : bool
            Find the posterior mode under `priors` instead. It exists where the likelihood has no
            maximum, as with more features than rows.
        starts : int, optional
            How many starting points to try. The default depends on the model.
        seed : int
        """
        check_choice("method", method, ("em", "map"))
        if method == "map" and self._remote:
            self._table.require_memory("MAP", "Use method='em'.")
        model, selection = self._choose(regularize, starts, seed)
        fit = model._fit(method, bool(regularize), starts, seed)
        fit.selection = selection
        for caution in (*fit._problems(), *fit._cautions()):
            warn(caution)
        return fit

    def sample(
        self,
        draws: int = 1000,
        chains: int = 4,
        seed: int | None = 0,
        *,
        method: str | None = None,
        tune: int = 200,
        target_accept: float | None = None,
        progress: bool = True,
    ) -> P:
        """Draw from the posterior. A failed sampler check raises a `FitWarning`.

        Parameters
        ----------
        draws, chains, tune : int
            Kept draws in each chain, chains, and warm-up draws in each.
        seed : int
        method : {"nuts", "laplace"}, optional
            NUTS through nutpie, or a normal approximation for very large tables. The default is
            NUTS, but for a Dask DataFrame the approximation.
        target_accept : float, optional
            0.8 by default, or 0.9 for `UnitErrors`. Raise it toward 1 if transitions diverge.
        progress : bool
            Show a progress bar in a terminal or a notebook.
        """
        method = method or ("laplace" if self._table.partitions else "nuts")
        check_choice("method", method, ("nuts", "laplace"))
        if method == "nuts" and self._remote:
            self._table.require_memory("NUTS", "Use method='laplace'.")
        if target_accept is not None:
            check_share("target_accept", target_accept)
        sizes = check_count("draws", draws, 25), check_count("chains", chains)
        tune = check_count("tune", tune, 20)
        model, selection = self._choose(False, None, seed)
        posterior = model._sample(*sizes, seed, method, tune, target_accept, progress)
        posterior.selection = selection
        for caution in (*posterior._problems(), *posterior._cautions()):
            warn(caution)
        return posterior

    def to_pymc(self) -> pm.Model:
        """Write this model as an ordinary `pm.Model`, with the priors that `sample` uses."""
        from bayeslabels.factors.hidden_class import build_model

        self._table.require_memory("to_pymc()", "Make the model of a sample of the rows.")
        model = self._choose(False, None, 0)[0]
        return build_model(model._fitted_table, model._mixture)

    @property
    def priors(self) -> Priors:
        """The priors in use, with the defaults that were scaled to the data filled in."""
        return self._choose(False, None, 0)[0]._parts[1]

    def __repr__(self) -> str:
        shown = {k: v for k, v in self._options.items() if isinstance(v, str | int | float)}
        options = "".join(f", {name}={value!r}" for name, value in shown.items())
        size = f"{self._table.row_count:,} rows, {len(self._table.features)} features"
        return f"{type(self).__name__}({size}{options})"

    @cached_property
    def _parts(self) -> tuple[Mixture, Priors]:
        return self._build()

    @property
    def _mixture(self) -> Mixture:
        return self._parts[0]

    @cached_property
    def _fitted_table(self) -> Table:
        """The table as the likelihood sees it."""
        return self._table

    @property
    def _total(self) -> float:
        """The individuals that the likelihood describes."""
        table = self._fitted_table
        return float(table.class_totals.sum()) if self._mixture.density.conditional else table.total

    @property
    def _targets(self) -> list[str]:
        """What the likelihood can be scored on, the default first. A loss has nothing."""
        return targets_of(self._mixture)

    @cached_property
    def _rows(self) -> Rows:
        return self._mixture.lay_out(self._fitted_table)

    def _replace(self, table: Table | None = None, **options: Any) -> Self:
        """Make the same model with other rows or options."""
        kind: Any = type(self)
        return kind(self._table if table is None else table, None, **(self._options | options))

    def _on(self, table: Table) -> Self:
        """Give a bare copy that reads other rows with the same parts. It cannot be fitted."""
        twin, (mixture, priors) = object.__new__(type(self)), self._parts
        twin._table, twin._options, twin._parts = table, self._options, (mixture.on(table), priors)
        return twin

    @property
    def _remote(self) -> Partitions | None:
        """The partitions, if the likelihood needs a pass over them."""
        partitions = self._table.partitions
        return None if partitions is None or partitions.complete else partitions

    def _objective(self, stance: Stance, local: bool = False) -> Objective:
        """Give the objective of all rows, or with `local` of those that stand in for them."""
        mixture, table = self._mixture, self._fitted_table
        kernel = mixture.kernel(self._rows.tiles, stance)
        if self._remote and not local:
            statistics, offset = partial(add_up_partitions, mixture, self._remote), 0.0
        else:
            statistics = partial(add_up, kernel, mixture.statistics_size)
            offset = float(mixture.log_jacobian(table) @ table.weights)
        return Objective(mixture, stance, kernel, statistics, offset, table.total)

    def _with_row_worth(self, objective: Objective, point: Array) -> Objective:
        """Allow for the doubt about each row's class at a point, where shares are counted."""
        mixture, weights = self._mixture, self._fitted_table.weights
        if not mixture.labels.needs_proportions():
            return objective
        table = mixture.labels.table(mixture.label_probabilities(point[None]))
        vectors = rowwise.label_vectors(mixture, self._rows, point[None], table)
        shares = weights @ vectors / weights.sum()
        known = max(1 - shares @ shares, 1e-12)
        hidden = np.average(1 - (vectors**2).sum(axis=1), weights=weights)
        return replace(objective, row_worth=known / (known + max(hidden, 0)))

    def _choose(
        self, regularize: bool, starts: int | None, seed: int | None
    ) -> tuple[Self, pd.DataFrame | None]:
        """Settle an option that was left at "auto"."""
        return self, None

    def _starts(self, count: int | None, rng: np.random.Generator) -> Iterator[Array]:
        return self._mixture.starts(self._fitted_table, count or self._default_starts, rng)

    def _climb(
        self, objective: Objective, starts: list[Array], method: str, tolerance: float
    ) -> Climb:
        if self._remote:  # the starts compete on the sample, and the winner goes on with all rows
            local = self._objective("mode", local=True)
            best = search(local, starts, own_climber(local, 1e-4)).point
            starts = [self._mixture.held_inside(best, 1 / len(self._table))]
        if method == "em":
            return search(objective, starts, own_climber(objective, tolerance))
        from bayeslabels.engines.pymc import map_climber

        table = self._fitted_table
        climber = map_climber(
            table if table.numbers else table.distinct[0], self._mixture, objective.stance
        )
        return search(objective, starts, climber)

    def _fit(
        self,
        method: str = "em",
        regularize: bool = False,
        starts: int | None = None,
        seed: int | None = 0,
        *,
        also_from: Params | None = None,
        tolerance: float = TOLERANCE,
    ) -> F:
        """Fit, without warnings. `also_from` is one more start."""
        objective = self._objective("mode" if regularize else "flat")
        count = None if starts is None else check_count("starts", starts)
        points = list(self._starts(count, generator(seed)))
        if also_from is not None:
            points.append(self._mixture.pack(also_from)[0])
        climb = self._climb(objective, points, method, tolerance)
        log_likelihood = float(objective.evaluate(climb.point[None])[0][0])
        return self._fit_type(
            self,
            objective.params(climb.point[None]),
            log_likelihood=log_likelihood if self._targets else np.nan,
            history=np.array(climb.history),
            converged=climb.converged,
            method=method,
            regularized=regularize,
        )

    def _sample(
        self,
        draws: int = 1000,
        chains: int = 4,
        seed: int | None = 0,
        method: str = "nuts",
        tune: int = 200,
        target_accept: float | None = None,
        progress: bool = False,
        starts: int | None = None,
    ) -> P:
        """Sample, without warnings."""
        rng, objective = generator(seed), self._objective("sample")
        if objective.size == 0:
            raise InputError("This model has no free parameters. Use fit().")
        stored = draws * chains * objective.size
        remedy = "Take fewer draws, or use a smaller model such as covariance='diagonal'."
        limits.check_limit(stored, limits.STORED_NUMBERS, "numbers in the draws", remedy)
        mode = self._climb(
            self._objective("mode"), list(self._starts(starts, rng)), "em", 1e-5
        ).point
        objective = self._with_row_worth(objective, mode)
        if method == "laplace":
            what = "parameters for the Laplace approximation"
            limits.check_limit(objective.size, LAPLACE_PARAMETERS, what, "Use fewer features.")
            whitening = whiten(objective, mode, LAPLACE_PARAMETERS)
            params, log_ratios = run_laplace(objective, whitening, draws * chains, rng)
            statistics = {"log_ratio": log_ratios}
        else:
            from bayeslabels.engines.compiled.nuts import Settings, run_nuts

            settings = Settings(draws, chains, tune, target_accept or self._target_accept, progress)
            whitening = whiten(objective, mode)
            free, statistics = run_nuts(objective, whitening, settings, int(rng.integers(2**63)))
            points = align_draws(self._mixture, self._mixture.from_free(free), mode)
            params = objective.params(points, rng)
        return self._posterior_type(self, params, statistics=statistics, chains=chains)
