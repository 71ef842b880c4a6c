"""What users can do with every model: fit, sample and export."""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING, Any

from bayeslabels.data.table import Table
from bayeslabels.errors import check_choice, check_count, check_share
from bayeslabels.inference import run
from bayeslabels.inference.definition import Definition
from bayeslabels.inference.objective import Settings
from bayeslabels.inference.run import Maximum
from bayeslabels.priors import Priors
from bayeslabels.progress import working
from bayeslabels.results.fit import Fit
from bayeslabels.results.posterior import Posterior

if TYPE_CHECKING:
    import pymc as pm


class Model[F: Fit, P: Posterior]:
    """A validated table and a choice of options. Nothing is fitted until it is asked for.

    `definition` does the work. It is for the library's own use, and may change.
    """

    definition: Definition

    def _define(self, definition: Definition, data: Any) -> None:
        self.definition = definition
        if not isinstance(data, Table):
            definition.check_table()

    @working("Fitting")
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
            The paper's own algorithm, or gradient ascent of the PyMC model from the same starts. A
            model without an M-step gets gradient ascent either way.
        regularize : bool
            Find the posterior mode under `priors` instead. It exists where the likelihood has no
            maximum, as with more features than rows.
        starts : int, optional
            How many starting points to try. The default depends on the model.
        seed : int
        """
        check_choice("method", method, ("em", "map"))
        definition, selection = self.definition.choose(regularize, starts, seed)
        engine = "pymc" if method == "map" else "auto"
        maximum = run.fit(definition, bool(regularize), starts, seed, engine=engine)
        return fit_of(
            redefined(self, definition), maximum, method, selection=selection, quiet=False
        )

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
        engine: str = "auto",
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
        engine : {"auto", "pymc"}
            "pymc" runs `pm.sample` on `to_pymc()`. "auto" takes the compiled kernel instead if
            the model has one, and its priors are given as numbers.
        """
        table = self.definition.table
        method = method or ("laplace" if table.partitions else "nuts")
        check_choice("method", method, ("nuts", "laplace"))
        check_choice("engine", engine, ("auto", "pymc"))
        if method == "nuts" and self.definition.table.remote:
            table.require_memory("NUTS", "Use method='laplace'.")
        if target_accept is not None:
            check_share("target_accept", target_accept)
        sizes = check_count("draws", draws, 25), check_count("chains", chains)
        tuning = check_count("tune", tune, 20), target_accept
        with working("Sampling" if progress else None):
            definition, selection = self.definition.choose(False, None, seed)
            settings = Settings(*sizes, method, engine, *tuning, progress)
            params, statistics = run.sample(definition, settings, seed)
            model, about = redefined(self, definition), {"chains": chains, "selection": selection}
            return definition.posterior_type(
                model, params, statistics=statistics, **about, quiet=False
            )

    def to_pymc(self) -> pm.Model:
        """Give the PyMC model that defines this one, to read, extend and sample.

        It has the priors that `sample` uses, and starts at the posterior's mode. To get a result
        from its draws, pass both to `bayeslabels.from_pymc`.
        """
        from bayeslabels.factors.hidden_class import hidden_class_of

        self.definition.table.require_memory("to_pymc()", "Make the model of a sample of the rows.")
        definition = self.definition.choose(False, None, 0)[0]
        model = run.to_pymc(definition)
        if definition.extension is None:
            hidden_class_of(model).owner.op.components.source = redefined(self, definition)
        return model

    @property
    def priors(self) -> Priors:
        """The priors in use, with the defaults that were scaled to the data filled in."""
        return self.definition.choose(False, None, 0)[0].priors

    def __repr__(self) -> str:
        table, given = self.definition.table, self.definition.options.items()
        options = "".join(f", {k}={v!r}" for k, v in given if isinstance(v, str | int | float))
        size = f"{table.row_count:,} rows, {len(table.features)} features"
        return f"{type(self).__name__}({size}{options})"


def redefined[M: Model[Any, Any]](model: M, definition: Definition) -> M:
    """Give a model of the same kind with another definition."""
    if definition is not model.definition:
        model = copy.copy(model)
        model.definition = definition
    return model


def fit_of[F: Fit](model: Model[F, Any], maximum: Maximum, method: str = "em", **about: Any) -> F:
    """Make the result of a fit."""
    fields = {name: value for name, value in vars(maximum).items() if name != "params"}
    return model.definition.fit_type(model, maximum.params, **fields, method=method, **about)
