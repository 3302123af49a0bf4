"""The most reliable vibration absorber for a machine whose spring drifts over five years."""

import numpy as np

import rbdo

w2 = np.linspace(12, 14, 21)[:, None] ** 2  # the squared frequencies, a row each


def amplitude(m1, k1, m2, k2, c2):
    machine, absorber, damper = k1 - m1 * w2, k2 - m2 * w2, c2**2 * w2
    below = damper * (machine - m2 * w2) ** 2 + (k2 * m2 * w2 - machine * absorber) ** 2
    return (k1 * np.sqrt((damper + absorber**2) / below)).T


problem = rbdo.Problem(
    design={"mass": (400, 700), "stiffness": (80_000, 90_000), "damping": (1500, 3000)},
    random={
        "m1": rbdo.Normal(17_500, 175),
        "k1": rbdo.Normal(3e6, 3e4),
        "m2": rbdo.Normal("mass", cov=1 / 300),
        "k2": rbdo.Normal("stiffness", cov=1 / 300),
        "c2": rbdo.Normal("damping", cov=1 / 300),
    },
    times=[0, 1, 2, 3, 4, 5],
    degradation={"k1": "k1 * (1 + 25e-4 * t)"},
    limit_states={"amplitude": lambda m1, k1, m2, k2, c2: 10 - amplitude(m1, k1, m2, k2, c2)},
    objective=rbdo.FailureProbability(),
)
