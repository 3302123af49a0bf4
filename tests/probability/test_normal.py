import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate
from scipy.special import log_ndtr, ndtr

from rbdo._probability.ditlevsen import ditlevsen, system_bounds
from rbdo._probability.normal import bivariate_cdf, reliability_index


def one_factor(limits, loadings):
    """P(all below their limits), where each is loading·f plus noise of its own."""
    limits, loadings = np.asarray(limits), np.asarray(loadings)

    def density(f):
        return math.exp(log_ndtr((limits - loadings * f) / np.sqrt(1 - loadings**2)).sum() - f * f / 2)

    pieces = (integrate.quad(density, f, f + 0.5, epsabs=0, epsrel=1e-11)[0] for f in np.arange(-16, 16, 0.5))
    return sum(pieces) / math.sqrt(2 * math.pi)


def test_reliability_index_keeps_the_far_tail():
    assert reliability_index(ndtr(-20.0)) == pytest.approx(20)


@pytest.mark.parametrize("rho", [-0.9, -0.3, 0.2, 0.8, 0.999])
@pytest.mark.parametrize(("a", "b"), [(-2, -2), (-7, -3), (-8, -8), (3, -3.001), (1, 2), (-9, 4)])
def test_bivariate_cdf_is_relatively_accurate(a, b, rho):
    root = math.sqrt(abs(rho))
    expected = one_factor([a, b], [root, math.copysign(root, rho)])
    assert bivariate_cdf(a, b, rho) == pytest.approx(expected, rel=1e-8, abs=1e-300)


@given(st.floats(-1, 1))
def test_bivariate_cdf_at_the_origin(rho):
    assert bivariate_cdf(0, 0, rho) == pytest.approx(0.25 + math.asin(rho) / (2 * math.pi), abs=1e-10)


def test_bivariate_cdf_at_its_edges():
    assert bivariate_cdf(-9, -8, 1) == ndtr(-9)
    assert bivariate_cdf(-2, -2, -1) == 0
    assert bivariate_cdf(9, -8, -1) == pytest.approx(ndtr(-8) - ndtr(-9), rel=1e-12, abs=0)
    assert bivariate_cdf([np.inf, -np.inf], 1, 0.5) == pytest.approx([ndtr(1), 0])


def test_ditlevsen_by_hand_in_any_order():
    low, high = ditlevsen([[0.3, 0.2, 0.1], [0.1, 0.3, 0.2]], np.eye(3))
    assert low == pytest.approx(0.3 + (0.2 - 0.06) + (0.1 - 0.03 - 0.02))
    assert high == pytest.approx(0.6 - 0.06 - 0.03)


@pytest.mark.parametrize("m", [2, 5, 40])
def test_bounds_hold_the_exact_series_and_parallel_values(m):
    rng = np.random.default_rng(m)
    beta, loadings = rng.uniform(2.5, 3.5, m), rng.uniform(0.3, 0.95, m)
    rho = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    low, high = ditlevsen(ndtr(-beta), rho)
    assert low - 1e-10 <= 1 - one_factor(beta, loadings) <= high + 1e-10
    assert ndtr(-beta).max() < low <= high < ndtr(-beta).sum()
    low, high = system_bounds(ndtr(-beta), rho, [range(m)])
    assert low * (1 - 1e-8) <= one_factor(-beta, loadings) <= high * (1 + 1e-8)


def test_cut_sets_of_independent_members():
    low, high = system_bounds([0.02, 0.01, 0.03], np.eye(3), [(0, 1), (2,), (2, 0)])
    assert low <= 1 - (1 - 0.0002) * 0.97 <= high < low * 1.01
