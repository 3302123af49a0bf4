"""95% intervals for a probability that was sampled."""

import math

import numpy as np
from scipy.special import betaincinv, gammaincinv, ndtri, stdtrit

from rbdo._arrays import FloatArray

Ends = tuple[float, float]
Z95 = float(ndtri(0.975))


def of_count(failures: int, n: int) -> Ends:
    """Return the Clopper–Pearson interval."""
    low = betaincinv(failures, n - failures + 1, 0.025) if failures else 0.0
    high = betaincinv(failures + 1, n - failures, 0.975) if failures < n else 1.0
    return float(low), float(high)


def of_replicates(estimates: FloatArray, quantum: float) -> Ends:
    """Return an interval from independent estimates, where one point more would add `quantum` to their mean.

    It is Student's interval when failures are many, and is skewed like a count's when they are few. Sobol
    replicates can agree exactly by chance, so the quantum is also a floor under the error.
    """
    pf = float(estimates.mean())
    if pf == 0:
        return 0.0, min(-math.log(0.025) * quantum, 1.0)
    n, step = len(estimates), quantum / pf
    variance = float(np.var(estimates / pf, ddof=1)) / n * (float(stdtrit(n - 1, 0.975)) / Z95) ** 2
    low = _gamma_quantile(1, variance + step**2 * (1 + pf), 0.025)
    high = _gamma_quantile(1 + step / 2, variance + step**2, 0.975)
    return min(pf * low, 1.0), min(pf * high, 1.0)


def _gamma_quantile(mean: float, variance: float, level: float) -> float:
    return float(gammaincinv(mean**2 / variance, level)) * variance / mean


def half_width(pf: float, ends: Ends) -> float:
    """Return half the interval, over pf."""
    return (ends[1] - ends[0]) / (2 * pf) if pf else math.inf
