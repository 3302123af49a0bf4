"""Problems that are hard to draw, each with a design to analyze."""

import math

import numpy as np

import rbdo

NAME = r"<b>$\frac{a$ & \$ _ünï"
BETA = rbdo.Target(beta=3)
U = rbdo.Normal(0, 1)
AROUND = {"x": rbdo.Normal("a", 0.3), "y": rbdo.Normal("b", 0.3)}


def plane(**keywords):
    given = {
        "design": {"a": (0, 10), "b": (0, 10)},
        "random": AROUND,
        "objective": "a^2 + b^2",
        "target": BETA,
    }
    return rbdo.Problem(**given | {"limit_states": {"g": "x + y - 6"}} | keywords)


def line(variable, **keywords):
    given = {"random": {"u": U}, "objective": "d", "limit_states": {"g": "d - u"}, "target": BETA}
    return rbdo.Problem(design={"d": variable}, **given | keywords)


def raises_on_the_left(x, y):
    if np.any(x < 1.5):
        raise RuntimeError("no mesh")
    return x + y - 6


def hundred():
    names = [f"d{i}" for i in range(100)]
    problem = rbdo.Problem(
        design=dict.fromkeys(names, (0, 2)),
        random={f"x{i}": rbdo.Normal(name, 0.1) for i, name in enumerate(names)},
        objective=" + ".join(f"{name}^2" for name in names),
        limit_states={
            "g": lambda **x: sum(x[f"x{i}"] for i in range(100)) + 4 * x["x70"] + 4 * x["x7"] - 104
        },
        target=BETA,
    )
    return problem, dict.fromkeys(names, 1.0)


def fifty():
    angles = np.linspace(0, math.pi / 2, 50)
    limits = {
        f"direction {t:.2f}": f"{math.cos(t):f} * (x - 8) + {math.sin(t):f} * (y - 8) + 5" for t in angles
    }
    return plane(limit_states=limits), {"a": 5.1, "b": 5.1}


def long_names():
    a, b = "thickness_of_the_upper_flange_at_the_root_" * 2, "_b"
    problem = rbdo.Problem(
        design={a: (0, 10), b: (0, 10)},
        random={f"{a}_built": rbdo.Normal(a, 0.3), "y": rbdo.Normal(b, 0.3)},
        objective=f"{a} + {b}",
        limit_states={NAME: f"{a}_built - 2", "_WIDE\nNAME " * 20: f"{a}_built * y - 9"},
        target=BETA,
    )
    return problem, {a: 3.0, b: 4.5}


def measured():
    rows = np.random.default_rng(1).multivariate_normal([3, 2], [[0.2, 0.1], [0.1, 0.2]], 15)
    return rbdo.Problem(
        random={("p", "q"): rbdo.KDE(rows, widen=True)}, limit_states={"g": "7 - p - q"}
    ), None


AT = {"a": 3.65, "b": 3.65}
CASES = {
    "one variable": lambda: (line((0, 10)), {"d": 3.0}),
    "one integer": lambda: (line(rbdo.Integer(0, 10)), {"d": 4}),
    "missed": lambda: (line((0, 2)), {"d": 2.0}),
    "discrete": lambda: (
        plane(
            design={"a": rbdo.Integer(0, 8), "b": rbdo.Choice([1.5, 2.4, 3.15, 8])},
            random={"u": U},
            limit_states={"g": lambda a, b, u: list(range(9))[a] + b - 3 - u},
        ),
        {"a": 3, "b": 3.15},
    ),
    "log bounds": lambda: (
        plane(
            design={"a": (1e-5, 1), "b": (1e-5, 1)},
            random={"x": rbdo.Normal(50, "a"), "y": rbdo.Normal(50, "b")},
            objective="1 / a + 2 / b",
            limit_states={"g": "-0.01 <= x - y <= 0.01"},
        ),
        {"a": 0.002, "b": 0.0023},
    ),
    "narrow bounds": lambda: (
        plane(
            design={"a": (1e6, 1e6 + 0.01), "b": (1e-9, 3e-9), "c": (2, 2)},
            random={"x": rbdo.Normal("a", 1e-4), "y": rbdo.Normal("b", 1e-10)},
            limit_states={"g": "(x - 1e6) * 1e-7 + y - 2e-9"},
        ),
        {"a": 1e6 + 0.005, "b": 1.9e-9, "c": 2},
    ),
    "cannot fail": lambda: (
        rbdo.Problem(
            random={"r": rbdo.Uniform(5, 6), "s": rbdo.Uniform(1, 2)},
            limit_states={"g": "r - s", "flat": "1"},
        ),
        None,
    ),
    "always fails": lambda: (plane(limit_states={"g": "x + y - 60"}), AT),
    "parallel system": lambda: (
        plane(
            limit_states={"left": "x - 3", "right": "y - 3"},
            system="parallel",
            target={"system": BETA},
            constraints={"fits": "a + b <= 14"},
        ),
        {"a": 3.55, "b": 3.55},
    ),
    "p-box": lambda: (
        plane(random=AROUND | {"s": rbdo.Normal(rbdo.Interval(5, 6), 0.1)}, limit_states={"g": "x + y - s"}),
        AT,
    ),
    "times": lambda: (
        plane(times=[0, 5, 10, 20], degradation={"x": "x * (1 - 0.02 * t)"}),
        {"a": 4, "b": 4.8},
    ),
    "undefined": lambda: (plane(limit_states={"g": "sqrt(x - 3) + y - 3.5"}), {"a": 3.7, "b": 3.9}),
    "raises": lambda: (plane(limit_states={"g": raises_on_the_left}), {"a": 9.0, "b": 8.0}),
    "hundred variables": hundred,
    "fifty limit states": fifty,
    "long names": long_names,
    "measured": measured,
}
