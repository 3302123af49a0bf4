"""The lightest gearbox: seven sizes and eleven limit states."""

import rbdo

bounds = [(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5.0, 5.5)]

problem = rbdo.Problem(
    design={f"d{i}": ends for i, ends in enumerate(bounds, 1)},
    random={f"x{i}": rbdo.Normal(f"d{i}", 0.005) for i in range(1, 8)},
    objective="""0.7854 * d1 * d2^2 * (3.3333 * d3^2 + 14.9334 * d3 - 43.0934) - 1.508 * d1 * (d6^2 + d7^2)
        + 7.477 * (d6^3 + d7^3) + 0.7854 * (d4 * d6^2 + d5 * d7^2)""",
    limit_states={
        "tooth bending": "1 - 27 / (x1 * x2^2 * x3)",
        "tooth contact": "1 - 397.5 / (x1 * x2^2 * x3^2)",
        "deflection 1": "1 - 1.93 * x4^3 / (x2 * x3 * x6^4)",
        "deflection 2": "1 - 1.93 * x5^3 / (x2 * x3 * x7^4)",
        "stress 1": "1100 - sqrt((745 * x4 / (x2 * x3))^2 + 16.9e6) / (0.1 * x6^3)",
        "stress 2": "850 - sqrt((745 * x5 / (x2 * x3))^2 + 157.5e6) / (0.1 * x7^3)",
        "pinion size": "40 - x2 * x3",
        "least width": "x1 / x2 - 5",
        "greatest width": "12 - x1 / x2",
        "shaft 1": "1 - (1.5 * x6 + 1.9) / x4",
        "shaft 2": "1 - (1.1 * x7 + 1.9) / x5",
    },
    target=rbdo.Target(beta=3),
)
