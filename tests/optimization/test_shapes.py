"""Problems of every shape, each with a closed form."""

import itertools
import math

import numpy as np
import pytest
from scipy import optimize, special, stats

import rbdo
from tests.limit_states import Phi, normals, squares

BETA3 = rbdo.Target(beta=3)


def one(d=(0, 10), g="d - u1", target=BETA3, **more):
    given = {"random": normals(1), "objective": "d"} | more
    return rbdo.Problem(design={"d": d}, limit_states={"g": g}, target=target, **given)


def two(limit_states, **more):
    given = {"objective": "d + 2 * e", "target": BETA3} | more
    return rbdo.Problem(
        design={"d": (0, 10), "e": (0, 10)}, random=normals(2), limit_states=limit_states, **given
    )


def least(cost, low, high):
    return optimize.minimize_scalar(cost, bounds=(low, high), method="bounded").fun


RARE = rbdo.Target(pf=1e-4)
BOTH = {"g": "d - u1", "h": "1000 * (e - u2)"}
EITHER = least(lambda e: 2 * e - special.ndtri(1e-4 - Phi(-e)), 3.72, 6)
SCALE = [(1, 0.6), (1.1, 0.5), (0.9, 0.7), (1.6, 0.4), (2.2, 0.2)]
WEIGHTS = np.linspace(1, 3, 20)

SHAPES = {
    "plain": (one(), 3),
    "on a bound": (one((5, 10)), 5),
    "rare": (one(target=rbdo.Target(pf=1e-7)), 5.19934),
    "huge bounds": (one((-1e6, 1e6)), 3),
    "huge bounds from zero": (one((0, 1e6)), 3),
    "integer": (one(rbdo.Integer(0, 10), target=rbdo.Target(beta=2.5)), 3),
    "catalogue": (one(rbdo.Choice([1.5, 2.4, 3.15, 8])), 3.15),
    "pass or fail": (one(g=lambda d, u1: np.where(u1 > d, -1.0, 1.0)), 3),
    "undefined beyond": (one(g="sqrt(d - u1) + 1"), 3),
    "a band": (one(g="-d <= u1 <= d"), stats.norm.isf(Phi(-3) / 2)),
    "all around": (one(g=lambda d, **u: d * d - squares(u), random=normals(3)), stats.chi(3).isf(Phi(-3))),
    "an integer that FORM would overrate": (
        one(
            rbdo.Integer(0, 100),
            "d / 10 - u1 + (u2^2 + u3^2 + u4^2) / 2",
            rbdo.Target(pf=1.5e-4),
            random=normals(4),
        ),
        30,
    ),
    "p-box": (one(random={"u1": rbdo.Normal(rbdo.Interval(-0.5, 0.5), rbdo.Interval(0.8, 1.2))}), 4.1),
    "wear": (one(times=[0, 5, 10], degradation={"d": "d - 0.1 * t"}), 4),
    "series": (two(BOTH, target={"system": RARE}), EITHER),
    "series as one kinked margin": (two({"g": "min(d - u1, 100 * (e - u2))"}, target=RARE), EITHER),
    "parallel": (
        two(BOTH, objective="d^2 + 2 * e^2", system="parallel", target={"system": RARE}),
        least(lambda e: 2 * e * e + special.ndtri(1e-4 / Phi(-e)) ** 2, 0, 3.5),
    ),
    "a limit state with no scatter": (two({"g": "d - u1", "h": "e - 2"}), 7),
    "an equality": (two({"g": "d + e - u1"}, constraints={"a": "d - e >= 1", "b": "d - e <= 1"}), 4),
    "many basins": (
        two(
            {"g": "d + e - u1"},
            objective="21 + (d - 6)^2 + (e - 6)^2 - 10 * cos(2 * pi * d) - 10 * cos(2 * pi * e)",
        ),
        1,
    ),
    "economies of scale": (
        rbdo.Problem(
            design=dict.fromkeys("abcde", (0.01, 50)),
            random=normals(1),
            objective="a^0.6 + 1.1 * b^0.5 + 0.9 * c^0.7 + 1.6 * d^0.4 + 2.2 * e^0.2",
            limit_states={"g": "a + b + c + d + e - 7.04 - u1"},
            target=BETA3,
        ),
        min(price * (10**power - 0.01**power) for price, power in SCALE)
        + sum(price * 0.01**power for price, power in SCALE),
    ),
    "least risk": (
        two(BOTH, objective=rbdo.FailureProbability(), target=None, constraints={"c": "d + e <= 8"}),
        2 * Phi(-4),
    ),
    "least mean": (two({"g": "d - u1"}, objective=rbdo.Mean("(d + u1 - 1)^2 + (e + u2 - 1)^2")), 6),
    "a rare cost of failure": (
        one(objective=rbdo.Mean("d + 1e7 * (u1 > d)")),
        least(lambda d: d + 1e7 * Phi(-d), 3, 9),
    ),
    "least spread": (
        two({"g": "d - u1"}, objective=rbdo.Std("(d - 2) * u1 + (e - 1) * u2 + u1 * u2 / 2")),
        1.25**0.5,
    ),
    "twenty variables": (
        rbdo.Problem(
            design={f"d{i}": (0, 10) for i in range(20)},
            random={f"x{i}": rbdo.Normal(f"d{i}", 0.2) for i in range(20)},
            objective=lambda **d: WEIGHTS @ np.square(list(d.values())),
            limit_states={"g": " + ".join(f"x{i}" for i in range(20)) + " >= 40"},
            target=BETA3,
        ),
        (40 + 0.6 * 20**0.5) ** 2 / (1 / WEIGHTS).sum(),
    ),
}


@pytest.mark.parametrize("name", SHAPES)
def test_the_optimum_is_verified(name):
    problem, cost = SHAPES[name]
    result = rbdo.optimize(problem)
    assert result.status == "verified"
    assert result.objective == pytest.approx(cost, rel=0.005)
    assert all(result.analysis[event].interval[1] <= pf for event, pf in problem._targets.items())


@pytest.mark.parametrize("seed", range(1, 6))
@pytest.mark.parametrize("name", ["many basins", "huge bounds from zero"])
def test_the_search_does_not_rest_on_luck(name, seed):
    problem, cost = SHAPES[name]
    assert rbdo.optimize(problem, seed=seed).objective == pytest.approx(cost, rel=0.005)


def test_a_method_whose_index_misleads_does_not_cost_the_optimum():
    assert rbdo.optimize(SHAPES["undefined beyond"][0], method="pearson").objective == pytest.approx(
        3, rel=0.005
    )


@pytest.mark.parametrize("counts", [1, 20])
def test_a_mixed_problem_matches_the_list_of_every_choice(counts):
    sizes = [2, 2.5, 3, 4, 5, 6, 8, 10]

    def cost(n, m, t, w):
        return n * m * t * w / 50 + 1.3 * n + m + 0.4 * t**1.5 + 3 * w

    problem = rbdo.Problem(
        design={
            "n": rbdo.Integer(1, 8),
            "m": rbdo.Integer(1, counts),
            "t": rbdo.Choice(sizes),
            "w": (0.5, 3),
        },
        random={"load": rbdo.Normal(100, 10)},
        objective=cost,
        limit_states={"g": "n * m * t * w - load"},
        target=BETA3,
    )
    listed = [
        (*each, max(130 / math.prod(each), 0.5))
        for each in itertools.product(range(1, 9), range(1, counts + 1), sizes)
    ]
    best = min((each for each in listed if each[-1] <= 3), key=lambda each: cost(*each))
    result = rbdo.optimize(problem)
    assert result.status == "verified"
    assert list(result.design.values()) == pytest.approx(best, rel=0.003)
    assert isinstance(result.design["n"], int)


def test_many_integers_match_the_list_of_every_choice():
    grid = np.array(list(itertools.product(range(1, 13), repeat=5)))
    prices, gains = np.array([3, 4.1, 2.3, 5.7, 3.9]), np.array([1, 1.5, 0.8, 1.9, 1.2])
    betas = (np.sqrt(grid) @ gains - 14) / np.sqrt(1 + 0.01 * grid @ gains**2)
    problem = rbdo.Problem(
        design={f"n{i}": rbdo.Integer(1, 12) for i in range(5)},
        random={"s": rbdo.Normal(14, 1)} | {f"r{i}": rbdo.Normal(1, 0.1) for i in range(5)},
        objective=" + ".join(f"{price} * n{i}" for i, price in enumerate(prices)),
        limit_states={
            "g": " + ".join(f"{gain} * r{i} * sqrt(n{i})" for i, gain in enumerate(gains)) + " - s"
        },
        target=BETA3,
    )
    assert rbdo.optimize(problem).objective == pytest.approx((grid @ prices)[betas >= 3].min())


def test_a_front_of_cost_against_risk():
    problem = one((0, 5), target=None, objective={"cost": "d^2", "risk": rbdo.FailureProbability()})
    front = rbdo.optimize(problem).front
    d = np.array([each.design["d"] for each in front])
    assert len(front) >= 20
    assert np.diff([0, *d, 5]).max() < 0.4
    assert [each.objective["risk"] for each in front] == pytest.approx(Phi(-d), rel=0.05)
    assert {each.status for each in front} == {"verified"}


def test_each_point_of_a_front_meets_the_target():
    front = rbdo.optimize(two({"g": "d * e - 1 - u1"}, objective={"a": "d", "b": "e"})).front
    assert len(front) >= 20
    assert all(4 <= each.design["d"] * each.design["e"] <= 4.03 for each in front)


def test_sensitivities():
    result = rbdo.optimize(two({"g": "d - 0.5 * u1", "h": "e - u2", "idle": "20 - d - u1"}))
    assert result.active == ("g", "h")
    assert result.cost_of_beta == pytest.approx({"g": 0.5, "h": 2}, rel=0.01)
