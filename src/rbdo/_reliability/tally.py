"""Importance sampling of one event from one mixture, a doubling at a time."""

import math

import numpy as np

from rbdo._arrays import FloatArray
from rbdo._reliability import intervals
from rbdo._reliability.event import Event
from rbdo._reliability.goal import Goal
from rbdo._reliability.mixture import Component, Mixture, rescaled
from rbdo._reliability.space import UNDEFINED

REPLICATES = 16
_CHUNK_NUMBERS = 2**17
_KEPT_NUMBERS = 2**21


class Tally:
    """Sums of weights over the failing points, for independently shifted Sobol replicates."""

    def __init__(self, event: Event, mixture: Mixture) -> None:
        self.event, self.mixture = event, mixture
        self.blocks = 0
        self.pf = 0.0
        self.interval = (0.0, 1.0)
        self.undefined_at: FloatArray | None = None
        self._shifts = mixture.shifts(event.case.rng, REPLICATES)
        self._sums = np.zeros(REPLICATES)
        self._curve = np.zeros(event.cost)
        self._undefined = self._heaviest = self._heaviest_undefined = 0.0
        self._kept: list[tuple[FloatArray, FloatArray]] = []
        self._room = min(2**14, _KEPT_NUMBERS // event.dimension)

    @property
    def points(self) -> int:
        return self.blocks * self.mixture.size * REPLICATES

    @property
    def next_points(self) -> int:
        return max(self.points, self.mixture.size * REPLICATES)

    @property
    def error(self) -> float:
        return intervals.half_width(self.pf, self.interval)

    @property
    def curve(self) -> FloatArray:
        return np.minimum(self._curve / self.points, 1.0)

    @property
    def undefined(self) -> float:
        return self._undefined / self.points

    def failures(self) -> tuple[FloatArray, FloatArray]:
        """Return the first failing points, and any heavy later ones, with their weights."""
        u, weights = zip(*self._kept, strict=True)
        return np.hstack(u), np.concatenate(weights)

    def double(self) -> None:
        more = max(self.blocks, 1)
        fit = _CHUNK_NUMBERS // (REPLICATES * self.mixture.size * max(self.event.dimension, 4))
        step = min(more, 1 << max(fit.bit_length() - 1, 0))
        for start in range(self.blocks, self.blocks + more, step):
            self._add(self.mixture.draw(self._shifts, step, start))
        self.blocks += more
        estimates = self._sums * (REPLICATES / self.points)
        self.pf = min(float(estimates.mean()), 1.0)
        if self.pf:
            self.interval = intervals.of_replicates(estimates, self._heaviest / self.points)

    def _add(self, drawn: FloatArray) -> None:
        u = drawn.reshape(len(drawn), -1)
        history = self.event.history(u)
        failed = np.flatnonzero(history[:, -1] <= 0)
        u, history = u.take(failed, axis=1), history[failed]
        weights = self.mixture.weights(u)
        self._sums += np.bincount(failed // drawn.shape[2], weights, REPLICATES)
        self._curve += weights @ (history <= 0) if len(self._curve) > 1 else weights.sum()
        if (undefined := history[:, -1] == UNDEFINED).any():
            self._undefined += weights @ undefined
            likely = np.where(undefined, np.exp(-(u * u).mean(axis=0)), 0)
            if likely.max() > self._heaviest_undefined:
                self._heaviest_undefined, self.undefined_at = likely.max(), u[:, likely.argmax()]
        heaviest = float(weights.max(initial=0))
        if self._room > 0:
            self._room -= len(weights)
            self._kept.append((u, weights))
        elif heaviest > 2 * self._heaviest:
            self._kept.append((u[:, [weights.argmax()]], np.array([heaviest])))
        self._heaviest = max(self._heaviest, heaviest)


def begin(event: Event, components: list[Component]) -> Tally:
    """Start sampling, with a wide normal mixed in to meet whatever the components leave out."""
    chief = max(components, key=lambda each: each.share)
    scale = math.sqrt(1 + (chief.mean @ chief.mean + 2) / event.dimension)
    guard = Component.round(1 / 16, np.zeros(event.dimension), chief.lead, scale)
    block = min(256, event.allowance / (3 * REPLICATES))
    kept = sorted(components, key=lambda each: -each.share)[: max(int(block), 1) if block < 256 else None]
    guarded = block >= 4 and (len(components) > 1 or bool(chief.mean.any()) or bool((chief.scale != 1).any()))
    return Tally(event, Mixture([*rescaled(kept, 1.0), *[guard] * guarded], block))


def pursue(tally: Tally, goal: Goal, patience: float) -> bool:
    """Sample until the goal is met, or looks more than `patience` points away. Say whether it was met."""
    while tally.next_points <= tally.event.allowance:
        tally.double()
        excess = tally.error / goal.error_allowed(tally.pf)
        if excess <= 1:
            return True
        if tally.points * min(excess, 1e6) ** 1.6 > patience or (not tally.pf and tally.blocks >= 16):
            break
    return False
