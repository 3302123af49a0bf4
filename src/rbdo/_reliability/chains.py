"""Markov chains that stay within a region: adaptive conditional sampling, and subset simulation on it."""

import math
from dataclasses import dataclass

import numpy as np

from rbdo._arrays import FloatArray, IntArray
from rbdo._errors import BudgetSpent
from rbdo._reliability import intervals
from rbdo._reliability.event import Event

_ACCEPTANCE = 0.44
_STRIDES = np.array([0.3, 1.0, 1.0, 1.7])  # regions of unlike size each get a step that suits them
_PLATEAU_FINDS = 30


class Walk:
    """Moves that leave the standard normal, restricted to g ≤ level, unchanged."""

    def __init__(self, event: Event) -> None:
        self.event = event
        self.pace = 0.6

    def step(
        self, u: FloatArray, g: FloatArray, level: float, spread: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        rng = self.event.case.rng
        sigma = np.minimum(self.pace * spread[:, None] * _STRIDES[rng.integers(4, size=len(g))], 1.0)
        proposal = np.sqrt(1 - sigma**2) * u + sigma * rng.standard_normal(u.shape)
        value = self.event(proposal)
        accepted = value <= level
        self.pace = min(self.pace * math.exp(accepted.mean() - _ACCEPTANCE), 10.0)
        return np.where(accepted, proposal, u), np.where(accepted, value, g)


def _spread(u: FloatArray) -> FloatArray:
    """Return the scale of each coordinate's step. In many dimensions the seeds' scatter is mostly noise."""
    std = u.std(axis=1)
    return np.ones(len(u)) if len(u) > 10 or not std.all() else np.clip(std / std.max(), 0.2, 1.0)


def settle(event: Event, seeds: FloatArray, count: int, steps: int) -> FloatArray:
    """Return `count` failing points, drawn toward the likeliest failures in the seeds' regions."""
    u = seeds[:, np.arange(count) % seeds.shape[1]]
    g, walk, spread = np.zeros(count), Walk(event), np.ones(len(u))
    for _ in range(steps):
        u, g = walk.step(u, g, 0.0, spread)
    return u


@dataclass(frozen=True)
class Descent:
    """Where subset simulation ended: `probability` is of g ≤ `level`, and the points are drawn from there."""

    level: float
    probability: float
    interval: intervals.Ends
    u: FloatArray
    g: FloatArray
    levels: int

    @property
    def arrived(self) -> bool:
        return self.level <= 0


def descend(
    event: Event, u: FloatArray, g: FloatArray, share: float, floor: float, patience: float
) -> Descent:
    """Lower the level from plain samples until it reaches 0, or its probability is below `floor`.

    On a plateau, up to `patience` further points look for a way down.
    """
    size, walk = len(g), Walk(event)
    ancestors = np.arange(size)
    reached = Descent(math.inf, 1.0, (1.0, 1.0), u, g, 0)
    try:
        while True:
            level = max(float(np.partition(g, rank := int(share * len(g)))[rank]), 0.0)
            if level > 0 and (g <= level).mean() > 0.6:
                level = max(float(np.nextafter(level, 0)), 0.0)  # ties would stall the descent
            inside, tried = g <= level, len(g)
            if inside.sum() < min(_PLATEAU_FINDS, share * len(g) / 2):
                u, g, ancestors, tried = _comb(walk, u, g, ancestors, level, reached.level, patience)
            else:
                u, g, ancestors = u[:, inside], g[inside], ancestors[inside]
            if not len(g):
                high = reached.interval[1] * intervals.of_count(0, tried // (10 if reached.levels else 1))[1]
                return Descent(level or math.ulp(0), 0.0, (0.0, high), u, g, reached.levels + 1)
            probability = reached.probability * len(g) / tried
            ends = _interval(probability, ancestors, max(size, 0 if reached.levels else tried))
            reached = Descent(level, probability, ends, u, g, reached.levels + 1)
            if reached.arrived or ends[1] < floor or reached.levels > 300:
                return reached
            u, g, ancestors = _grow(walk, u, g, ancestors, level, size)
    except BudgetSpent:
        return reached


def _grow(
    walk: Walk, u: FloatArray, g: FloatArray, ancestors: IntArray, level: float, size: int
) -> tuple[FloatArray, FloatArray, IntArray]:
    states, spread = [(u, g)], _spread(u)
    for _ in range(max(round(size / len(g)) - 1, 1)):
        states.append(walk.step(*states[-1], level, spread))
    points, values = zip(*states, strict=True)
    return np.hstack(points), np.concatenate(values), np.tile(ancestors, len(states))


def _comb(
    walk: Walk, u: FloatArray, g: FloatArray, ancestors: IntArray, level: float, outer: float, patience: float
) -> tuple[FloatArray, FloatArray, IntArray, int]:
    """Sample on within `outer` until enough points lie below `level`. Return those, and the count tried."""
    finds, tried = [], 0
    while True:
        inside = g <= level
        finds.append((u[:, inside], g[inside], ancestors[inside]))
        tried += len(g)
        enough = sum(len(each[1]) for each in finds) >= _PLATEAU_FINDS * (1 + len(g) // 1000)
        if enough or tried >= patience or len(g) > walk.event.allowance:
            points, values, lines = zip(*finds, strict=True)
            return np.hstack(points), np.concatenate(values), np.concatenate(lines), tried
        if math.isinf(outer):  # the first level needs no chains
            u = walk.event.case.rng.standard_normal(u.shape)
            g, ancestors = walk.event(u), ancestors + len(g)
        else:
            u, g = walk.step(u, g, outer, np.ones(len(u)))


def _interval(probability: float, ancestors: IntArray, size: int) -> intervals.Ends:
    """Families that descend from different first samples are independent, however their chains correlate."""
    shares = np.unique(ancestors, return_counts=True)[1] / len(ancestors)
    concentration = float(shares @ shares)
    variance = max(concentration - 1 / size, 1 / size**2) / max(1 - concentration, 0.25)
    factor = math.exp((intervals.Z95 + 2.5 * concentration) * math.sqrt(variance))
    return probability / factor, min(probability * factor, 1.0)
