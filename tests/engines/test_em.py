import numpy as np
import pytest

import bayeslabels as bl
from bayeslabels.datasets import simulate_uncertain_labels as simulate
from bayeslabels.engines.compiled.em import run_em
from bayeslabels.engines.search import own_climber, search
from bayeslabels.factors.base import Collapsed


def overlapping():
    model = bl.UncertainLabels(simulate(3000, distance=1.3)[0], "label", noise="per_class")
    return model._objective("flat"), model._mixture.start(model._table, None)


def test_acceleration_reaches_plain_ems_limit_without_falling():
    objective, start = overlapping()
    fast, plain = run_em(objective, start), run_em(objective, start, accelerate=False)
    np.testing.assert_allclose(fast.point, plain.point, atol=1e-6)
    assert np.diff(fast.history).min() > -1e-9
    assert fast.passes < plain.passes


def test_running_out_of_passes_is_not_convergence():
    assert not run_em(*overlapping(), max_passes=6).converged


def test_a_rate_that_starts_at_zero_escapes(noisy, noisy_fit):
    model = bl.UncertainLabels(noisy[0], "label")
    start = model._mixture.start(model._table, None)
    start[:2] = -400, 0
    assert run_em(model._objective("flat"), start).value == pytest.approx(noisy_fit.log_likelihood)


def test_one_failed_start_among_fifty_is_dropped(noisy, noisy_fit):
    model = bl.UncertainLabels(noisy[0], "label")
    objective = model._objective("flat")
    starts, climb = list(model._starts(50, np.random.default_rng(0))), own_climber(objective)

    def fragile(point, finish):
        if point is starts[0]:
            raise Collapsed("no variance")
        return climb(point, finish)

    assert search(objective, starts, fragile).value == pytest.approx(noisy_fit.log_likelihood)
    with pytest.raises(bl.InputError, match="no variance"):
        search(objective, starts[:1], fragile)
