"""Settings and fixtures for all the tests, whose folders mirror the package's.

Each test file runs whole in one worker, so its tests can share a fitted result. They must not
change it.
"""

import gc
import os

# These are read on import, so they come first.
os.environ.setdefault("MPLBACKEND", "agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the test workers already use every core
os.environ.setdefault("OMP_NUM_THREADS", "1")
# PyTensor notes the stack for each variable that it makes, which is a sixth of its time.
os.environ.setdefault("PYTENSOR_FLAGS", "traceback__limit=0")

import pytest

import bayeslabels as bl
from bayeslabels.lazy import uncompiled
from tests.pages import save_fingerprint

gc.set_threshold(100_000)  # the compilers keep millions of objects, which each search would visit

MEASURES = ["bill_length_mm", "bill_depth_mm", "flipper_length_mm", "body_mass_g"]


@pytest.fixture(scope="session")
def noisy():
    """Three classes with 15% of labels wrong, and the truth."""
    return bl.datasets.simulate_uncertain_labels(600, 3, 3, epsilon=0.15, seed=1)


@pytest.fixture(scope="session")
def noisy_fit(noisy):
    return bl.UncertainLabels(noisy[0], "label").fit()


@pytest.fixture(scope="session")
def noisy_posterior(noisy):
    return bl.UncertainLabels(noisy[0], "label").sample(progress=False)


@pytest.fixture(scope="session")
def noisy_audit(noisy):
    return bl.audit(noisy[0], "label", quick=True)


@pytest.fixture
def in_numpy():
    """Evaluate PyMC's graphs without compiling them, which is quicker on small tables."""
    with uncompiled():
        yield


@pytest.fixture
def unrendered_figures(monkeypatch):
    """Give a report fingerprints of its figures, as rendering them is most of its time."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", save_fingerprint)


@pytest.fixture
def birds():
    """The penguins' species and four measurements, complete rows."""
    return bl.datasets.penguins()[["species", *MEASURES]].dropna()
