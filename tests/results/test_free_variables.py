"""The PyMC variables that a result's parameters do not determine still have their posterior.

The test is Stein's identity, which holds for any smooth density p: E[(x - E x) dlog p / dx] = -1.
A variable that is held at its conditional mean gives about 0.
"""

from functools import partial

import numpy as np
import pytest

import bayeslabels as bl
from bayeslabels.inference import run
from tests import cases

VOTES = bl.datasets.simulate_annotators(40, [0.9, 0.8, 0.7], classes=2)[0].eval("site = item % 2")
ANNOTATORS = partial(bl.Annotators, VOTES, "label", item="item", annotator="annotator")
MODELS = {
    "annotators": (ANNOTATORS, "typical_log_odds"),
    "logistic": (lambda: cases.build("logistic")[0], "standard_coefficients"),
    "groups": (partial(ANNOTATORS, groups="site"), "standard_coefficients"),
}
pytestmark = [
    pytest.mark.filterwarnings("ignore::bayeslabels.FitWarning"),
    pytest.mark.usefixtures("in_numpy"),
]


@pytest.mark.parametrize(
    "name", ["annotators", "logistic", pytest.param("groups", marks=pytest.mark.slow)]
)
def test_an_undetermined_variable_has_the_spread_of_the_pymc_model(name):
    make, variable = MODELS[name]
    model = make()
    draws = model.sample(500, 1, method="laplace").to_arviz()["posterior"].isel(chain=0)
    objective = run.make_objective(model.definition, "posterior", "pymc")
    free = [rv.name for rv in objective.variables]
    values = {rv: draws[rv].to_numpy() for rv in free}
    points = np.array([objective.to_point({rv: values[rv][k] for rv in free}) for k in range(500)])
    gradients = objective.evaluate(points)[2]

    index = free.index(variable)
    columns = slice(*objective.edges[index : index + 2])
    x, slope = points[:, columns], gradients[:, columns]
    if variable == "standard_coefficients":  # move all classes' coefficients together
        x = x.reshape(values[variable].shape).mean(axis=1)
        slope = slope.reshape(values[variable].shape).sum(axis=1)
    products = (x - x.mean(axis=0)) * slope
    errors = products.std(axis=0) / np.sqrt(len(products))
    assert (np.abs(products.mean(axis=0) + 1) < 4 * errors).all()


def test_the_length_of_a_losss_direction_has_its_prior():
    model = cases.build("profile")[0]
    offsets = model.sample(1000, 1, progress=False).to_arviz()["posterior"]["offset"][0]
    radii = np.linalg.norm(offsets.to_numpy() + model.definition.signs.fisher, axis=1)

    grid = np.linspace(0.4, 2, 2000)
    density = grid ** (offsets.shape[1] - 1) * np.exp(-((np.log(grid) / 0.1) ** 2) / 2)
    mean = np.average(grid, weights=density)
    sd = np.sqrt(np.average((grid - mean) ** 2, weights=density))
    assert radii.mean() == pytest.approx(mean, abs=4 * sd / 1000**0.5)
    assert radii.std() == pytest.approx(sd, rel=0.1)


def test_from_pymc_keeps_the_users_own_draws_of_such_a_variable(tmp_path):
    """They may follow another prior than the library's, so they must not be drawn again."""
    model = ANNOTATORS()
    tree = model.sample(50, 1, method="laplace").to_arviz()
    tree["posterior"]["typical_log_odds"] = tree["posterior"]["typical_log_odds"] / 10
    result = bl.from_pymc(model.to_pymc(), tree)
    loaded = bl.load(result.save(tmp_path / "votes.nc"))
    for kept in (result.to_arviz(), loaded.idata):
        np.testing.assert_allclose(
            kept["posterior"]["typical_log_odds"], tree["posterior"]["typical_log_odds"]
        )
