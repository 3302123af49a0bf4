"""Two bars in series under loads that are low together (Kang, Noh and Lim 2019). An analysis."""

import rbdo

problem = rbdo.Problem(
    random={
        "strength1": rbdo.Normal(250, cov=0.05),
        "strength2": rbdo.Normal(250, cov=0.05),
        "px": rbdo.Normal(50, cov=0.05),
        "py": rbdo.Normal(50, cov=0.3),
    },
    copulas=[rbdo.ClaytonCopula(("px", "py"), tau=0.5)],
    limit_states={
        "g1": "0.35 * strength1 - (py + px) / sqrt(2)",
        "g2": "strength2 - (py - px) / sqrt(2)",
    },
)
