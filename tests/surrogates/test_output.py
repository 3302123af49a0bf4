import numpy as np
import pytest

from rbdo._surrogates.output import Surrogate


def points(n, seed):
    return dict(zip("abc", np.random.default_rng(seed).uniform(1, 9, (3, n)), strict=True))


def fitted(function, n=12):
    surrogate = Surrogate("abc", points(500, 0))
    surrogate.fit(runs := points(n, 1), function(**runs))
    return surrogate


@pytest.mark.parametrize(
    "function",
    [
        lambda a, b, c: a**3 / (b * c**2),
        lambda a, b, c: 250 - 40 * a / b**2,
        lambda a, b, c: np.exp(a - b) - 1,
    ],
    ids=["power law", "limit less a power law", "decades"],
)
def test_a_dozen_runs_learn_a_law_that_logarithms_straighten(function):
    new = points(100, 2)
    assert fitted(function).predict(new) == pytest.approx(function(**new), rel=1e-3, abs=1e-3)


def test_a_plane_needs_only_the_inputs_that_it_uses():
    surrogate = fitted(lambda a, b, c: 2 * a - c)
    assert surrogate.arguments == ["a", "c"]
    assert surrogate.predict({"a": np.array([20.0]), "c": np.array([1.0])}) == pytest.approx(39)


def test_a_surprise_widens_the_doubt():
    def function(a, b, c):
        return np.sin(a / 2) + b * np.cos(c / 3)

    calm, upset, new = fitted(function), fitted(function), points(1, 3)
    upset.witness(new, function(**new) + 1e3)
    for each in calm, upset:
        each.fit(points(12, 1), function(**points(12, 1)))
    (mid, low, _), (same, lower, _) = calm.bracket(new, 2), upset.bracket(new, 2)
    assert same - lower > 3 * (mid - low)
