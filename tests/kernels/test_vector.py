import numba
import numpy as np
from scipy import special

from bayeslabels.kernels.regression import log_normal_cdf
from bayeslabels.kernels.vector import exp_below, log_in_place


@numba.njit
def apply_all(exponents, positives, scores):
    exp_below(exponents, np.zeros_like(exponents))
    log_in_place(positives)
    for i in range(len(scores)):
        scores[i] = log_normal_cdf(scores[i])


def test_inline_functions_match_libm():
    exponents = np.r_[-np.geomspace(1e-12, 699, 2000), 0, -1e30]
    positives = np.r_[np.geomspace(1e-300, 1e300, 2001), np.linspace(0.5, 2, 500)]
    scores = np.linspace(-200, 5, 2000)
    expected = np.exp(exponents), np.log(positives), special.log_ndtr(scores)
    apply_all(exponents, positives, scores)
    np.testing.assert_allclose(exponents, expected[0], rtol=2e-13)
    np.testing.assert_allclose(positives, expected[1], rtol=1e-15, atol=1e-16)
    np.testing.assert_allclose(scores, expected[2], rtol=1e-12, atol=1e-15)
