"""Draws of a `HiddenClass` inside a function that Numba compiles."""

import numpy as np
import pymc as pm
import pytest

import bayeslabels as bl
from bayeslabels.lazy import uncompiled


@pytest.mark.slow
@pytest.mark.filterwarnings("error:Numba will use object mode")
def test_they_raise_no_warning_and_are_those_of_numpy():
    rows = bl.datasets.simulate_uncertain_labels(30, 2, 2)[0]
    model = bl.UncertainLabels(rows, "label").definition.pymc_model()
    fixed = {"epsilon": 0.1, "means": np.eye(2), "covariance": np.eye(2)}
    features = pm.do(model, fixed)["features"]

    compiled = pm.draw(features, 2, random_seed=0, mode="NUMBA")
    with uncompiled():
        np.testing.assert_allclose(compiled, pm.draw(features, 2, random_seed=0))
    assert not np.allclose(*compiled)
