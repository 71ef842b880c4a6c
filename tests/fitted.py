"""Results for the cases in `cases.py`, each made once in a worker and shared by its tests.

A test that changes a result or a PyMC model must build its own.
"""

from functools import cache

from tests.cases import build


@cache
def mode_of(name):
    """Give a case's regularised fit."""
    model, _, _ = build(name)
    return model.fit(regularize=True)


@cache
def posterior_of(name):
    """Give a short run of NUTS on a case."""
    model, _, _ = build(name)
    return model.sample(200, 2, progress=False)


@cache
def tree_of(name):
    """Give that run as ArviZ's tree."""
    return posterior_of(name).to_arviz()


@cache
def pymc_model_of(name):
    """Give a case's PyMC model."""
    model, _, _ = build(name)
    return model.to_pymc()
