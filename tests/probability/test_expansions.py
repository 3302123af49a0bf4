from itertools import combinations

import numpy as np
import pytest

from rbdo._probability.expansions import Reduction, Tensor, correlation, cuts


@pytest.mark.parametrize("pairs", [True, False])
@pytest.mark.parametrize("k", [3, 5])
def test_moments_and_correlations_are_those_of_a_plain_enumeration(k, pairs):
    rng, n = np.random.default_rng(k), 5
    weights = dict(enumerate(rng.dirichlet([3] * k, (n, 1))))
    main, pair = rng.normal(size=(1, 2, n, k)), pairs * rng.normal(size=(1, 2, n, k, n, k))

    def response(levels):
        both = sum(pair[:, :, i, levels[i], j, levels[j]] for i, j in combinations(range(n), 2))
        return both + sum(main[:, :, i, levels[i]] for i in range(n))

    every = np.indices((k,) * n).reshape(n, -1)
    w, g = np.prod([weights[i][0, every[i]] for i in range(n)], axis=0), response(every)[0]
    std = np.sqrt(g**2 @ w - (g @ w) ** 2)
    y = (g - (g @ w)[:, None]) / std[:, None]
    tensor, reduction = Tensor(response(every), weights), Reduction(response(cuts(n, k, pairs)), weights)
    for each in (tensor, reduction):
        np.testing.assert_allclose(each.moments[:, 0], [g @ w, std, y**3 @ w, y**4 @ w], rtol=1e-10)
        np.testing.assert_allclose(correlation(each, reduction)[0], y * w @ y.T, rtol=1e-10)
    np.testing.assert_allclose(reduction.predict(every)[0], g, atol=1e-11)

    part = rng.normal(size=(k, k))  # a response of inputs 1 and 3 alone
    other = Tensor(part.reshape(1, 1, -1), {1: weights[1], 3: weights[3]})
    z = part[every[1], every[3]] - part[every[1], every[3]] @ w
    for each in (tensor, reduction):
        np.testing.assert_allclose(correlation(each, other)[0, :, 0], y * w @ z / np.sqrt(z**2 @ w))
