"""A sample of the points at which an event happens, however rare it is."""

import numpy as np

from rbdo._arrays import FloatArray
from rbdo._reliability import chains, sobol
from rbdo._reliability.event import Event

_WIDTHS = np.array([1.0, 1.5, 2.1, 3.0])  # of the normals that scout for failures
_ENOUGH = 25  # equivalent independent failures


def failures(event: Event, size: int, floor: float) -> tuple[float, FloatArray, bool]:
    """Return a rough probability, points (dimension, n) that are equally likely, and whether they fail.

    They do not if the event is less likely than `floor`; then they are those that come closest.
    """
    rng, d = event.case.rng, event.dimension
    if not d:
        fails = bool(event(np.empty((0, 1)))[0] <= 0)
        return float(fails), np.empty((0, 32)), fails
    # Wide scouts find regions to which no slope leads. Subset simulation serves in many dimensions.
    u = np.hstack([width * sobol.spread_normals(rng, d, size // 2) for width in _WIDTHS])
    g = event(u)
    logs = np.outer(1.0 - _WIDTHS**-2, (u**2).sum(axis=0) / 2.0) - d * np.log(_WIDTHS)[:, None]
    weights = (g <= 0) * np.exp(-np.logaddexp.reduce(logs, axis=0)) / (size // 2)
    scouted = float(weights.sum())
    if not scouted or np.sum((weights / scouted) ** 2) > 1.0 / _ENOUGH:
        descent = chains.descend(event, u[:, : size // 2], g[: size // 2], 0.15, floor, 10 * size)
        if descent.arrived and descent.probability > scouted / 3.0:
            return descent.probability, chains.settle(event, descent.u, size, 4), True
        if scouted < floor:
            return max(descent.probability, scouted), descent.u[:, np.argsort(descent.g)], False
    seeds = np.searchsorted(np.cumsum(weights), (np.arange(size) + 0.5) / size * scouted)
    return min(scouted, 1.0), chains.settle(event, u[:, rng.permutation(seeds)], size, 4), True
