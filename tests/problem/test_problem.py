import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import rbdo
from rbdo._problem.cube import Cube
from rbdo._problem.design import as_variable

GOOD = {
    "design": {"d": (1, 3)},
    "random": {"stress": rbdo.Normal("d", 1)},
    "limit_states": {"yield": "stress <= 5"},
    "objective": "d",
    "target": rbdo.Target(beta=3),
}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"limit_states": {"yield": lambda strees: strees}}, "'yield' uses 'strees'.*Did you mean 'stress'"),
        ({"design": {"d": (3, 1)}}, r"'d' has the bounds \(3, 1\)"),
        ({"design": {"d": (0, np.inf)}}, "bound of design variable 'd' must be a finite"),
        ({"design": {"d": (1, 3), "stress": (0, 1)}}, "'stress' is named twice"),
        ({"design": {"d": (1, 3), "t": (0, 1)}, "times": [0, 1]}, "'t' is named twice"),
        ({"design": {"d": 2}}, "A constant belongs in `random`"),
        ({"limit_states": {"system": "stress"}}, "no limit state may be named 'system'"),
        ({"limit_state": {}}, "Did you mean 'limit_states'"),
        ({"system": "parallel"}, r"ambiguous.*\"system\": Target.*'yield': Target"),
        ({"system": [["yeild"]], "target": None}, "Did you mean 'yield'"),
        ({"target": 0.99}, "`target` must be rbdo.Target"),
        ({"target": {"yeild": rbdo.Target(pf=0.1)}}, "Did you mean 'yield'"),
        ({"objective": "stress"}, "'stress' is random.*rbdo.Mean"),
        ({"objective": rbdo.FailureProbability("other")}, "'other', which is not a limit state"),
        ({"constraints": {"c": "stress > 0"}}, "Make it a limit state"),
        ({"degradation": {"stress": "stress * t"}}, "needs `times`"),
        ({"times": [0, 1], "degradation": {"stres": "t"}}, "Did you mean 'stress'"),
        ({"times": [0, 2, 1]}, "must increase"),
        ({"random": {"stress": rbdo.Normal(0, "-d")}}, "std"),
    ],
)
def test_a_wrong_problem_fails_when_it_is_made(change, message):
    with pytest.raises(rbdo.InputError, match=message):
        rbdo.Problem(**GOOD | change)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rbdo.Target(reliability=95), "reliability.*Did you mean 0.95"),
        (lambda: rbdo.Target(0.95), "by name"),
        (lambda: rbdo.Target(beta=3, pf=0.1), "exactly one"),
        (lambda: rbdo.Integer(0.5, 3), "whole number"),
        (lambda: rbdo.Choice([]), "at least one"),
        (lambda: rbdo.Choice(["steel"]), "takes numbers"),
        (lambda: rbdo.analyze(rbdo.Problem(**GOOD)), "none for d"),
        (lambda: rbdo.analyze(rbdo.Problem(**GOOD), {"d": 2}, method="fomr"), "Did you mean 'form'"),
        (lambda: rbdo.optimize(rbdo.Problem(**GOOD), start={"d": 7}), "nearest is 3"),
        (lambda: rbdo.optimize(rbdo.Problem(**GOOD), algorithm="GA"), "must be a pymoo algorithm"),
        (lambda: rbdo.optimize(rbdo.Problem(**GOOD | {"target": None})), "have no target"),
        (lambda: rbdo.optimize(rbdo.Problem(**GOOD | {"objective": "sqrt(-d)"})), "undefined"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(rbdo.InputError, match=message):
        make()


@given(st.floats(-3, 12))
def test_a_target_reads_the_same_three_ways(beta):
    target = rbdo.Target(beta=beta)
    assert target.pf == pytest.approx(stats.norm.sf(beta), rel=1e-9, abs=0)
    assert (target.beta, target.reliability) == pytest.approx((beta, stats.norm.cdf(beta)), abs=1e-9)


@given(st.lists(st.floats(0, 1), min_size=5, max_size=5))
def test_the_cube_gives_allowed_designs_and_finds_them_again(z):
    given = {
        "a": (-1, 2),
        "b": (1e-6, 10),
        "c": rbdo.Integer(-2, 5),
        "d": rbdo.Choice([8, 1.5, 2]),
        "e": (4, 4),
    }
    cube = Cube({name: as_variable(name, each) for name, each in given.items()})
    design = cube.design(np.array(z))
    assert -1 <= design["a"] <= 2
    assert 1e-6 <= design["b"] <= 10
    assert (design["c"] in range(-2, 6), design["d"] in (1.5, 2, 8), design["e"]) == (True, True, 4)
    assert cube.design(cube.points(design)[0]) == pytest.approx(design)
