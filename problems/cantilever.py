"""A cantilever under two dependent tip loads (Kang, Noh and Lim 2019). An analysis, in SI units."""

import numpy as np

import rbdo

LENGTH, WIDTH, HEIGHT = 2.54, 0.0635, 0.0889


def deflection(modulus, px, py):
    tip = 4 * LENGTH**3 / (modulus * WIDTH * HEIGHT) * np.hypot(px / WIDTH**2, py / HEIGHT**2)
    return 0.0546 - tip


problem = rbdo.Problem(
    random={
        "modulus": rbdo.Normal(199.95e9, cov=0.05),  # with the paper's printed 13.885 GPa it always fails
        "px": rbdo.Normal(2224.11, cov=0.2),
        "py": rbdo.Normal(4448.22, cov=0.1),
    },
    copulas=[rbdo.GaussianCopula(("px", "py"), tau=0.5)],
    limit_states={"deflection": deflection},
)
