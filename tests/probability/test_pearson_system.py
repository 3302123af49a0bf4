import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr

from rbdo._probability import pearson
from rbdo._probability.quadrature import three_levels

TYPE_IV = {
    (0.5, 4): [1.342377e-2, 1.817430e-5, 4.219785e-8],
    (-0.5, 4): [3.304024e-2, 1.332169e-3, 7.015500e-5],
    (-1, 7): [3.574110e-2, 3.348091e-3, 5.134161e-4],
    (0.1, 3.03): [2.007904e-2, 1.108276e-5, 3.274482e-11],
}
TWINS = [
    ("normal", stats.norm()),
    ("I", stats.beta(2, 5)),
    ("I", stats.beta(0.5, 1.5)),  # here a = 0 in the differential equation
    ("II", stats.uniform()),
    ("III", stats.gamma(3)),
    ("V", stats.invgamma(9)),
    ("VI", stats.betaprime(3, 12)),
    ("VII", stats.t(7)),
]


def test_type_iv_reference_values_in_one_array_call():
    skewness, kurtosis = np.array(list(TYPE_IV)).T[..., None]
    below, _ = pearson.tails([-2, -4, -6], skewness, kurtosis)
    np.testing.assert_allclose(below, list(TYPE_IV.values()), rtol=1e-6)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("name", "twin"), TWINS)
def test_each_type_is_scipys_distribution(name, twin, sign):
    mean, variance, skewness, excess = map(float, twin.stats("mvsk"))
    shape = sign * skewness, excess + 3
    u = np.array([-3, -1, 0.2, 2, 4.5])
    x = twin.ppf(ndtr(u))
    y = sign * (x - mean) / np.sqrt(variance)
    assert pearson.type_name(*shape) == name
    np.testing.assert_allclose(pearson.tails(y, *shape)[::sign], [ndtr(u), ndtr(-u)], rtol=1e-7)
    np.testing.assert_allclose(pearson.density(y, *shape), twin.pdf(x) * np.sqrt(variance), rtol=1e-7)
    np.testing.assert_allclose(pearson.from_normal(sign * u, *shape), y, atol=1e-7)


@given(st.floats(-1.5, 1.5), st.floats(0.7, 4))
def test_all_four_moments_come_back(skewness, room):
    kurtosis = skewness**2 + 1 + room
    u = np.linspace(-14, 14, 561)
    y, w = pearson.from_normal(u, skewness, kurtosis), stats.norm.pdf(u) * 0.05
    assert [w @ y**k for k in (1, 2, 3, 4)] == pytest.approx([0, 1, skewness, kurtosis], abs=1e-7)


@pytest.mark.parametrize(
    ("skewness", "kurtosis"), [(0, 3), (3e-4, 3), (0, 3 + 1e-6), (1, 4.5), (4 * 8**0.5 / 7, 60 / 7), (1, 3)]
)
def test_no_jump_at_a_border(skewness, kurtosis):
    step = np.array([-1e-9, -1e-13, 0, 1e-13, 1e-9])
    for y in (-0.8, 0.3, 2.5):
        above = pearson.tails(y, skewness + step[:, None], kurtosis + step)[1]
        assert np.ptp(above) < 1e-6 * above.min()


def test_impossible_moments_give_nan_and_infinities_do_not():
    assert np.isnan(pearson.tails(0, 2, 5)).all()
    assert pearson.tails([-np.inf, np.inf], 0.5, 4)[0] == pytest.approx([0, 1])


@given(st.floats(-3, 3), st.floats(0.1, 20))
def test_three_levels_match_four_moments(skewness, room):
    kurtosis = skewness**2 + 1 + room
    nodes, weights = three_levels(skewness, kurtosis)
    assert [weights @ nodes**k for k in range(5)] == pytest.approx([1, 0, 1, skewness, kurtosis], abs=1e-10)


def test_three_levels_include_the_two_classic_rules():
    np.testing.assert_allclose(three_levels(0, 3), [[-(3**0.5), 0, 3**0.5], [1 / 6, 4 / 6, 1 / 6]])
    np.testing.assert_allclose(three_levels(0, 1.5), [[-(1.5**0.5), 0, 1.5**0.5], [1 / 3] * 3])
