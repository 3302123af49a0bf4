"""The lightest bracket for twelve measured pairs of loads. The data are generated, not real.

They were drawn from Gumbel loads of 2.2 and 4.4 kN (cov 0.15 and 0.1) under a Gumbel copula with tau 0.5.
For your own, write `loads = rbdo.read_table("loads.xlsx")`.
"""

import rbdo

loads = {  # kN
    "px": [2.18, 2.11, 2.36, 2.18, 2.00, 2.26, 2.64, 2.48, 1.96, 1.84, 1.98, 2.16],
    "py": [3.78, 4.22, 4.16, 4.15, 4.05, 4.33, 4.97, 4.98, 4.11, 4.41, 4.01, 4.41],
}

problem = rbdo.Problem(
    design={"width": (20, 80), "height": (20, 120)},  # mm, of a bar that is 500 mm long
    random={
        ("px", "py"): rbdo.KDE(loads, widen=True),
        "strength": rbdo.LogNormal(355, cov=0.06),  # MPa
    },
    objective="7.85e-6 * 500 * width * height",  # kg
    limit_states={"yield": "6 * 500e3 * (abs(px) / width + abs(py) / height) / (width * height) <= strength"},
    target=rbdo.Target(beta=3),
)
