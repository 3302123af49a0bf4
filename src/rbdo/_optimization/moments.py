"""Means and standard deviations as objectives: a smooth one to search on, and a careful one to report."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from rbdo._arrays import FloatArray
from rbdo._optimization.costs import several
from rbdo._problem.objectives import Moment
from rbdo._reliability import sobol
from rbdo._reliability.mixture import Component, Mixture
from rbdo._reliability.space import Designs, Space
from rbdo._reliability.tally import REPLICATES

_TAILS = {1.0: 0.5, 1.5: 0.125, 2.2: 0.25, 3.2: 0.125}  # scale → share
_PLAUSIBLE = 7.0
_ACCURACY = 0.002
_MOST_POINTS = 2**20
_UNDEFINED = 1e-4  # a share of undefined points below this is left out


class Measure(NamedTuple):
    """`error` is the half-width of a 95% interval, and `size` what to hold it against."""

    value: float
    error: float
    size: float


def smooth(space: Space, objective: Moment, designs: Designs, size: int, tails: bool = False) -> FloatArray:
    """Return the objective, (m,), on the same points for every design; with `tails`, on rare ones too."""
    k, rng = len(space.needs((objective.function,)).columns), space.job.stream("moments")
    u, weights = np.empty((0, 1)), np.ones(1)
    if k and tails:
        mixture = _with_tails(k)
        u = mixture.draw(mixture.shifts(rng, 1), size // mixture.size)[:, 0]
        weights = mixture.weights(u)
    elif k:  # mirrored and rescaled, which makes a mean exact for a quadratic in one variable
        half = sobol.spread_normals(rng, k, size // 2)
        u, weights = np.hstack([half, -half]) / np.sqrt((half**2).mean(axis=1, keepdims=True)), np.ones(size)
    return np.concatenate([_statistic(objective, y, weights) for y in _values(space, objective, u, designs)])


def measure(space: Space, objective: Moment, designs: Designs) -> Measure:
    """Return the worst over the designs, from fresh samples that reach into the tails."""
    if not (k := len(space.needs((objective.function,)).columns)):
        return Measure(value := float(smooth(space, objective, designs, 1).max()), 0.0, abs(value))
    mixture, rng = _with_tails(k), space.job.stream("measure")
    cases = len(next(iter(designs.values()))) * len(space.times)
    blocks, most = 16, min(_MOST_POINTS, space.job.remaining / 4) / (REPLICATES * mixture.size * cases)
    while blocks > max(most, 1):
        blocks //= 2
    while True:
        values, sizes = [], []
        for _ in range(REPLICATES):
            weights = mixture.weights(u := mixture.draw(mixture.shifts(rng, 1), blocks)[:, 0])
            y = np.concatenate(list(_values(space, objective, u, designs)))
            values.append(_statistic(objective, y, weights).max())
            sizes.append(np.nanmedian(np.abs(np.nan_to_num(y))))
        power = 1 + objective.spread  # variances average, and deviations do not
        value = (
            float(np.mean(np.power(values, power))) ** (1 / power)
            if objective.spread
            else float(np.mean(values))
        )
        error = float(stdtrit(REPLICATES - 1, 0.975) * np.std(values, ddof=1)) / REPLICATES**0.5
        size = abs(value) if objective.spread else max(abs(value), float(np.mean(sizes)))
        if not error > _ACCURACY * size or (blocks := 4 * blocks) > most:
            return Measure(value, error, size)


def _with_tails(k: int) -> Mixture:
    return Mixture(
        Component.round(share, np.zeros(k), np.eye(k)[0], scale) for scale, share in _TAILS.items()
    )


def _values(space: Space, objective: Moment, u: FloatArray, designs: Designs) -> Iterator[FloatArray]:
    """Yield the function's values, (designs, points, times), for a few designs at a time."""
    functions = (objective.function,)
    columns = dict(zip(space.needs(functions).columns, np.clip(u, -_PLAUSIBLE, _PLAUSIBLE), strict=True))
    step = max(4 * space.chunk(functions) // u.shape[1], 1)
    for start in range(0, len(next(iter(designs.values()))), step):
        some = {name: values[start : start + step, None] for name, values in designs.items()}
        (y,) = space.evaluate(functions, columns, some)
        if y.shape[-1] > 1:
            raise several(objective.function)
        yield y[..., 0]


def _statistic(objective: Moment, y: FloatArray, weights: FloatArray) -> FloatArray:
    """Return each design's mean or deviation, at its worst time."""
    w = (weights / weights.sum())[None, :, None]
    with np.errstate(all="ignore"):
        if (undefined := np.isnan(y)).any():
            w = np.where((w * undefined).sum(axis=1, keepdims=True) < _UNDEFINED, w * ~undefined, np.nan)
            y, w = np.where(undefined, 0, y), w / w.sum(axis=1, keepdims=True)
        mean = (w * y).sum(axis=1, keepdims=True)
        found = np.sqrt((w * (y - mean) ** 2).sum(axis=1)) if objective.spread else mean[:, 0]
    return np.asarray(found.max(axis=1))
