"""The cheapest tolerances for twelve dimensions of an assembly. Each t is the full width of a band."""

import rbdo

nominals = [50, 40.00125, 20.05, 9.9985, 9.9985, 30, 10, 30, 10.05, 30, 40, 50]
prices = [0.2, 1, 0.015, 0.015, 0.008, 0.009, 0.008, 0.006, 1, 0.01, 0.015, 0.2]

skew = "((x8 - x7) * (x2 - x3) - (x6 - x5) * (x10 - x9))"
play = "tan(radians(1)) * ((x10 - x9) * (x2 - x3) + (x8 - x7) * (x6 - x5))"

problem = rbdo.Problem(
    design={f"t{i}": (1e-4, 1) for i in range(1, 13)},
    random={f"x{i}": rbdo.Normal(nominal, f"t{i} / 6") for i, nominal in enumerate(nominals, 1)},
    objective=" + ".join(f"{price}e-3 / t{i}^2" for i, price in enumerate(prices, 1)),
    limit_states={
        "g1": "(x6 - x5) - (x8 - x7)",
        "g2": "(x3 - x4) - (x11 - x10)",
        "g3": f"{play} + {skew}",
        "g4": f"{play} - {skew}",
        "g5": "x12 - x1 + 0.01",
        "g6": "x1 - x12 + 0.01",
    },
    target={"system": rbdo.Target(reliability=0.95)},
)
