"""EM's acceleration, and how it copes with poor starts."""

import numpy as np
import pytest

import bayeslabels as bl
from bayeslabels.datasets import simulate_uncertain_labels as simulate
from bayeslabels.errors import Collapsed
from bayeslabels.inference import run
from bayeslabels.inference.compiled.em import run_em
from bayeslabels.inference.search import search


def likelihood_and_starts(rows, count=1, **options):
    definition = bl.UncertainLabels(rows, "label", **options).definition
    objective = run.make_objective(definition, "likelihood")
    return objective, objective.pack(
        run.starting_points(definition, count, np.random.default_rng(0))
    )


def overlapping():
    objective, (start,) = likelihood_and_starts(simulate(3000, distance=1.3)[0], noise="per_class")
    return objective, start


def test_acceleration_reaches_plain_ems_limit_without_falling():
    objective, start = overlapping()
    fast = run_em(objective, start)
    plain = run_em(objective, start, accelerate=False)
    np.testing.assert_allclose(fast.point, plain.point, atol=1e-6)
    assert np.diff(fast.history).min() > -1e-9
    assert fast.n_iter < plain.n_iter


def test_running_out_of_passes_is_not_convergence():
    assert not run_em(*overlapping(), max_iter=6).converged


def test_a_rate_that_starts_at_zero_escapes(noisy, noisy_fit):
    objective, (start,) = likelihood_and_starts(noisy[0])
    start[:2] = -400, 0
    assert run_em(objective, start).value == pytest.approx(noisy_fit.log_likelihood)


def test_one_failed_start_among_fifty_is_dropped(noisy, noisy_fit):
    objective, starts = likelihood_and_starts(noisy[0], 50)
    maximise = objective.maximise

    def fragile(point, tolerance):
        if np.array_equal(point, starts[0]):
            raise Collapsed("no variance")
        return maximise(point, tolerance)

    objective.maximise = fragile
    assert search(objective, starts, 1e-9).value == pytest.approx(noisy_fit.log_likelihood)
    with pytest.raises(bl.InputError, match="no variance"):
        search(objective, starts[:1], 1e-9)
