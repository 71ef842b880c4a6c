"""Each paper's PyMC function shows its priors, and can be copied and changed."""

import inspect

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr

import bayeslabels as bl
from bayeslabels.papers.latent_classes import model as latent
from bayeslabels.papers.model_data import ModelData, composed_model
from bayeslabels.papers.partial_labels import model as partial
from bayeslabels.papers.uncertain_labels import model as uncertain
from bayeslabels.papers.unit_errors import model as units
from tests.cases import build

pytestmark = pytest.mark.usefixtures("in_numpy")
FUNCTIONS = {
    "uncertain": (uncertain.uncertain_labels, composed_model),
    "partial": (partial.partial_labels, composed_model),
    "latent": (latent.latent_classes, composed_model),
    "units, two components": (units.unit_errors, units.any_patterns_and_density),
}


def pasted(function, old="", new=""):
    """Run a function's source as in a notebook that has the manual's imports."""
    source = inspect.getsource(function)
    assert old in source
    names = {"np": np, "pm": pm, "pt": pt, "ModelData": ModelData}
    exec(source.replace(old, new), names)
    return names[function.__name__]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_pasted_function_is_the_model_that_the_factors_compose(name):
    data = ModelData.of(build(name)[0])
    plain = pasted(FUNCTIONS[name][0])(data)
    composed = FUNCTIONS[name][1](data)
    point = {variable: value + 0.1 for variable, value in plain.initial_point().items()}
    assert plain.named_vars_to_dims == composed.named_vars_to_dims
    assert plain.point_logps(point, 8) == pytest.approx(composed.point_logps(point, 8))


@pytest.mark.filterwarnings("ignore::bayeslabels.FitWarning")
def test_a_changed_prior_reaches_the_result_of_from_pymc():
    model = build("uncertain")[0]
    prior = 'pm.Beta("epsilon", *map(float, data.priors.epsilon))'
    function = pasted(uncertain.uncertain_labels, prior, 'pm.Uniform("epsilon", 0.3, 0.31)')
    changed = function(ModelData.of(model))
    assert np.isfinite(changed.compile_logp()(changed.initial_point()))

    trace = model.sample(50, 1, progress=False).to_arviz()["posterior"].to_dataset()
    trace = trace[[variable.name for variable in changed.free_RVs]]
    trace["epsilon"] = 0.3 + trace["epsilon"] / 100
    result = bl.from_pymc(changed, xr.DataTree.from_dict({"posterior": trace}))
    assert isinstance(result, type(model.sample(25, 1, progress=False)))
    assert 0.3 < float(result.params["error_rate"]) < 0.31


@pytest.mark.parametrize("name", ["uncertain, known", "uncertain, matrix", "per-class covariance"])
def test_a_pasted_function_refuses_options_that_it_would_leave_out(name):
    with pytest.raises(bl.InputError, match="only the default options"):
        pasted(uncertain.uncertain_labels)(ModelData.of(build(name)[0]))
