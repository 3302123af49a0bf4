"""Youn and Choi's problem: two variables and three curved limit states."""

import rbdo

problem = rbdo.Problem(
    design={"d1": (0, 10), "d2": (0, 10)},
    random={"x1": rbdo.Normal("d1", 0.3), "x2": rbdo.Normal("d2", 0.3)},
    objective="d1 + d2",
    limit_states={
        "g1": "x1^2 * x2 / 20 - 1",
        "g2": "(x1 + x2 - 5)^2 / 30 + (x1 - x2 - 12)^2 / 120 - 1",
        "g3": "80 / (x1^2 + 8 * x2 + 5) - 1",
    },
    target=rbdo.Target(beta=3),
)
