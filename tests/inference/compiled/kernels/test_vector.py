"""The kernels' own exp, log and normal tail, against NumPy and SciPy."""

import numba
import numpy as np
from scipy import special, stats

from bayeslabels.inference.compiled.kernels.normal_tail import add_log_normal_masses
from bayeslabels.inference.compiled.kernels.vector import exp_below, log_in_place


@numba.njit
def apply_all(exponents, positives, scores):
    exp_below(exponents, np.zeros_like(exponents))
    log_in_place(positives)
    logs, slopes, scratch = np.zeros((3, 2, len(scores)))
    add_log_normal_masses(scores, logs, slopes, scratch)
    return logs, slopes


def test_inline_functions_match_libm():
    exponents = np.r_[-np.geomspace(1e-12, 699, 2000), 0, -1e30]
    positives = np.r_[np.geomspace(1e-300, 1e300, 2001), np.linspace(0.5, 2, 500)]
    scores = np.linspace(-200, 5, 2000)
    expected = np.exp(exponents), np.log(positives), special.log_ndtr([scores, -scores])
    logs, slopes = apply_all(exponents, positives, scores)
    np.testing.assert_allclose(exponents, expected[0], rtol=2e-13)
    np.testing.assert_allclose(positives, expected[1], rtol=1e-15, atol=1e-16)
    np.testing.assert_allclose(logs, expected[2], rtol=1e-12, atol=1e-15)
    hazards = np.exp(stats.norm.logpdf(scores) - expected[2]) * [[1], [-1]]
    np.testing.assert_allclose(slopes, hazards, rtol=1e-10, atol=1e-300)
