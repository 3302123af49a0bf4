"""Haupt's problem: two variables, and a wavy limit state that makes several local optima."""

import numpy as np

import rbdo

problem = rbdo.Problem(
    design={"d1": (0.0, 3.5), "d2": (0.0, 3.5)},
    random={"x1": rbdo.Normal("d1", 0.1), "x2": rbdo.Normal("d2", 0.1)},
    objective="(d1 - 3.7)^2 + (d2 - 4)^2",
    limit_states={
        "g1": lambda x1, x2: -x1 * np.sin(4 * x1) - 1.1 * x2 * np.sin(2 * x2),
        "g2": "x1 + x2 >= 3",
    },
    target=rbdo.Target(reliability=0.97725),
)
