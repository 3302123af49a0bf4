import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from rbdo._probability.products import Factors, Gaussian, Rule, expected_products
from rbdo._probability.quadrature import normal_grid

TREND = Factors(np.array([[0, 0], [1, 2], [2, 1]]), np.zeros((3, 2)), np.zeros(2))
KERNELS = Factors(np.zeros((2, 2), int), np.array([[0.5, -1.0], [-0.2, 0.7]]), np.array([2.0, 0.3]))
OTHERS = KERNELS._replace(precision=np.array([0.0, 1.5]))
NORMALS = [(0.3, 0.8), (-0.5, 0.4)]


@pytest.mark.parametrize(("a", "b"), [(TREND, TREND), (TREND, KERNELS), (KERNELS, OTHERS)])
def test_the_closed_form_and_the_rule_match_adaptive_quadrature(a, b):
    def integrand(z, i, k, j):
        own = [
            z ** f.powers[n, j] * np.exp(-f.precision[j] * (z - f.centres[n, j]) ** 2 / 2)
            for f, n in ((a, i), (b, k))
        ]
        return own[0] * own[1] * norm.pdf(z, *NORMALS[j])

    exact = [
        [np.prod([quad(integrand, -8, 8, (i, k, j))[0] for j in (0, 1)]) for k in range(len(b.powers))]
        for i in range(len(a.powers))
    ]
    nodes, weights = normal_grid()
    closed = {j: Gaussian(np.array([mean]), np.array([std])) for j, (mean, std) in enumerate(NORMALS)}
    ruled = {j: Rule(mean + std * nodes[None], weights) for j, (mean, std) in enumerate(NORMALS)}
    for variables in (closed, ruled):
        np.testing.assert_allclose(expected_products(a, b, variables)[0], exact, rtol=1e-7)
