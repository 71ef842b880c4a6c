"""What users can do with every model: fit it, sample from it, and export it to PyMC."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from bayeslabels.data.table import Table
from bayeslabels.errors import check_choice, check_count, check_fraction
from bayeslabels.factors.density import Density
from bayeslabels.inference import run
from bayeslabels.inference.definition import Definition
from bayeslabels.inference.objective import Settings
from bayeslabels.inference.run import Maximum
from bayeslabels.papers import prior_use
from bayeslabels.priors import Priors
from bayeslabels.progress import working
from bayeslabels.results.fit import Fit
from bayeslabels.results.posterior import Posterior

if TYPE_CHECKING:
    import pymc as pm

MIN_DRAWS = 25  # in a chain, for its diagnostics to be defined
MIN_TUNE = 20  # NUTS cannot adapt its step size in fewer


class Model[F: Fit, P: Posterior]:
    """A validated table and a choice of options. Nothing is fitted until it is asked for.

    Each paper's public class reads its arguments, and keeps them in a `Definition`. That attribute
    is for the library's own use, and may change.
    """

    definition: Definition
    _given_priors: Sequence[str] = ()  # their names, if the user's own call made the model

    def _define(self, definition: Definition, data: Any, priors: Any) -> None:
        """Keep the definition, and check the arguments, unless the library itself passed them."""
        self.definition = definition
        if not isinstance(data, Table):
            self._given_priors = prior_use.given_names(priors)
            prior_use.turn_down_unused(definition, self._given_priors)
            definition.check_table()

    @working("Fitting")
    def fit(
        self,
        method: str = "em",
        regularize: bool = False,
        starts: int | None = None,
        seed: int | None = 0,
    ) -> F:
        """Estimate the model's parameters by maximum likelihood.

        Parameters
        ----------
        method : {"em", "map"}, default "em"
            "em" is the paper's own algorithm. "map" is gradient ascent of the PyMC model, from the
            same starting points. A model without an M-step uses gradient ascent either way.
        regularize : bool, default False
            Whether to find the mode of the posterior under `priors` instead. The mode exists even
            where the likelihood has no maximum, as with more features than rows. If this is False,
            the priors are not used, and a warning names any that you gave.
        starts : int, optional
            How many starting points to try. The default depends on the model.
        seed : int or None, default 0
            Seeds the random starting points. With None they differ in each call.

        Returns
        -------
        Fit
            The estimates, and the review, checks and report that follow from them.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> rows, truth = bl.datasets.simulate_uncertain_labels(300)
        >>> fit = bl.UncertainLabels(rows, "label").fit()
        >>> round(float(fit.params["epsilon"]), 1)  # the error rate
        0.1
        """
        check_choice("method", method, ("em", "map"))
        if not regularize:
            given = self._given_priors or prior_use.given_names(
                self.definition.options.get("priors")
            )
            prior_use.warn_of_maximum_likelihood(self.definition, given)

        definition, selection = self.definition.settled(regularize, starts, seed)
        engine = "pymc" if method == "map" else "auto"
        maximum = run.fit(definition, bool(regularize), starts, seed, engine=engine)
        chosen = redefined(self, definition)
        return fit_of(chosen, maximum, method, selection=selection, quiet=False)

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
        """Draw from the model's posterior.

        If a diagnostic of the sampler fails, a `FitWarning` says what to do.

        Parameters
        ----------
        draws : int, default 1000
            How many draws to keep in each chain.
        chains : int, default 4
            How many chains to run.
        seed : int or None, default 0
            Seeds the starting points and the sampler. With None the draws differ in each call.
        method : {"nuts", "laplace"}, optional
            "nuts" samples by NUTS, through nutpie. "laplace" draws from a normal approximation, for
            very large tables. The default is "nuts", or "laplace" for a Dask DataFrame.
        tune : int, default 200
            How many warm-up draws each chain makes first.
        target_accept : float, optional
            The acceptance rate that NUTS aims for. The default is 0.8, or 0.9 for `UnitErrors`
            and with `noise_by`. Raise it toward 1 if transitions diverge.
        progress : bool, default True
            Whether to show a progress bar in a terminal or a notebook.
        engine : {"auto", "pymc"}, default "auto"
            "pymc" runs `pm.sample` on `to_pymc()`. "auto" uses the library's faster compiled code
            instead, if the model has any. Both give the same posterior.

        Returns
        -------
        Posterior
            The draws, and the review, checks and report that follow from them.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> rows, truth = bl.datasets.simulate_uncertain_labels(300)
        >>> posterior = bl.UncertainLabels(rows, "label").sample(progress=False)
        >>> round(float(posterior.params["epsilon"]), 1)  # the error rate
        0.1
        """
        table = self.definition.table
        method = method or ("laplace" if table.partitions else "nuts")
        check_choice("method", method, ("nuts", "laplace"))
        check_choice("engine", engine, ("auto", "pymc"))
        if method == "nuts" and table.remote:
            table.require_memory("NUTS", "Use method='laplace'.")
        if target_accept is not None:
            check_fraction("target_accept", target_accept)
        settings = Settings(
            draws=check_count("draws", draws, MIN_DRAWS),
            chains=check_count("chains", chains),
            method=method,
            engine=engine,
            tune=check_count("tune", tune, MIN_TUNE),
            target_accept=target_accept,
            progress=progress,
        )

        with working("Sampling" if progress else None):
            definition, selection = self.definition.settled(seed=seed)
            params, statistics = run.sample(definition, settings, seed)
            return definition.posterior_type(
                redefined(self, definition),
                params,
                statistics=statistics,
                chains=chains,
                selection=selection,
                quiet=False,
            )

    def to_pymc(self) -> pm.Model:
        """Give the PyMC model that defines this model, for you to read, extend and sample.

        Returns
        -------
        pymc.Model
            A model with the priors that `sample` uses, whose initial point is the posterior mode.
            To get a result from its draws, pass the model and the draws to `bayeslabels.from_pymc`.

        Examples
        --------
        >>> import bayeslabels as bl
        >>> rows, truth = bl.datasets.simulate_uncertain_labels(300)
        >>> model = bl.UncertainLabels(rows, "label").to_pymc()
        >>> sorted(variable.name for variable in model.free_RVs)
        ['epsilon', 'standard_means', 'standard_precision']
        """
        from bayeslabels.factors.hidden_class import hidden_class_of  # PyMC is slow to import

        self.definition.table.require_memory("to_pymc()", "Make the model of a sample of the rows.")
        definition, _ = self.definition.settled()
        model = run.to_pymc(definition)
        if definition.extension is None:
            hidden_class_of(model).owner.op.components.source = redefined(self, definition)
        return model

    @property
    def priors(self) -> Priors:
        """The `Priors` that the model uses, including the defaults that were scaled to the data."""
        definition, _ = self.definition.settled()
        return prior_use.priors_in_use(definition)

    def _table_size(self) -> str:
        """Say how large the table is."""
        table = self.definition.table
        return f"{table.row_count:,} rows, {len(table.features)} features"

    def __repr__(self) -> str:
        parts = [self._table_size()]
        for name, value in self.definition.options.items():
            if isinstance(value, Density):
                parts.append(f"{name}={type(value).__name__}()")
            if isinstance(value, str | int | float) and name not in self.definition.implied_options:
                parts.append(f"{name}={value!r}")
        return f"{type(self).__name__}({', '.join(parts)})"


def model_of[M: Model[Any, Any]](kind: type[M], definition: Definition) -> M:
    """Make an estimator that holds a ready definition, without reading any arguments."""
    model = kind.__new__(kind)
    model.definition = definition
    return model


def redefined[M: Model[Any, Any]](model: M, definition: Definition) -> M:
    """Give an estimator of the same kind with another definition."""
    return model if definition is model.definition else model_of(type(model), definition)


def fit_of[F: Fit](
    model: Model[F, Any],
    maximum: Maximum,
    method: str = "em",
    *,
    selection: Any = None,
    quiet: bool = True,
) -> F:
    """Make the result of a fit. Unless it is `quiet`, it warns of what went wrong."""
    return model.definition.fit_type(
        model,
        maximum.params,
        log_likelihood=maximum.log_likelihood,
        history=maximum.history,
        converged=maximum.converged,
        method=method,
        regularized=maximum.regularized,
        selection=selection,
        quiet=quiet,
    )
