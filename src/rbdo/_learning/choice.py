"""Choosing the runs that remove the most doubt."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rbdo._arrays import FloatArray
from rbdo._learning.emulator import Emulator

HAZARD = ""  # in the place of an output's name

_MOST_POINTS = 400
_SAME = 1e-7  # in half-widths


@dataclass(frozen=True)
class Question:
    """Inputs of one model, (n, d), and for each output how much rests on its value at each."""

    emulator: Emulator
    x: FloatArray
    stakes: dict[str, FloatArray]


Plan = dict[Emulator, list[FloatArray]]


def choose(questions: Sequence[Question], count: int) -> Plan:
    """Return up to `count` runs, each the best one given those before it."""
    emulators = dict.fromkeys(each.emulator for each in questions)
    markets = [_Market([each for each in questions if each.emulator is one]) for one in emulators]
    plan: Plan = {}
    for _ in range(count if markets else 0):
        gains = [market.gains() for market in markets]
        best = max(range(len(markets)), key=lambda i: gains[i].max())
        if gains[best].max() <= 0:
            break
        plan.setdefault(markets[best].emulator, []).append(markets[best].take(int(gains[best].argmax())))
    return plan


def farthest(questions: Sequence[Question], count: int, planned: FloatArray | None = None) -> Plan:
    """Return the `count` points that lie farthest from every run, made or `planned`, and from each other."""
    plan: Plan = {}
    room = [each.emulator.distance(each.x, planned) for each in questions]
    for _ in range(count if questions else 0):
        best = max(range(len(room)), key=lambda i: room[i].max())
        if room[best].max() < _SAME:
            break
        emulator, x = questions[best].emulator, questions[best].x[room[best].argmax()]
        plan.setdefault(emulator, []).append(x)
        for i, each in enumerate(questions):
            if each.emulator is emulator:
                room[i] = np.minimum(
                    room[i], np.linalg.norm(emulator.scaled(each.x) - emulator.scaled(x), axis=1)
                )
    return plan


class _Market:
    """One model's candidate runs. A run gains the share of the doubt that it removes, times the stakes."""

    def __init__(self, questions: Sequence[Question]) -> None:
        self.emulator = emulator = questions[0].emulator
        step = -(-sum(len(each.x) for each in questions) // _MOST_POINTS)
        # In many dimensions every sample is far out, and a run nearer to their middle tells more.
        middles = [np.vstack([m := each.x.mean(axis=0), (each.x[:8] + m) / 2.0]) for each in questions]
        self._x = np.vstack([*(each.x[::step] for each in questions), emulator.snapped(np.vstack(middles))])
        self._stakes = {}
        for name in dict.fromkeys(name for each in questions for name in each.stakes):
            parts = [each.stakes.get(name, np.zeros(len(each.x)))[::step] for each in questions]
            self._stakes[name] = np.concatenate([*parts, np.zeros(sum(map(len, middles)))])
        self._runs = self._x.copy()
        self._border = np.zeros(len(self._x))
        if emulator.hazard:
            self._avoid_hazard()
        self._open = emulator.distance(self._runs) > _SAME
        self._covariances = {
            name: emulator.surrogates[name].covariance(emulator.named(self._x))
            for name in self._stakes
            if name != HAZARD
        }

    def _avoid_hazard(self) -> None:
        """A run that is likely to fail tells more if it is moved to where that is an even bet."""
        emulator = self.emulator
        assert emulator.hazard
        stakes = self._stakes.get(HAZARD, self._border)
        clearance = emulator.hazard.clearance(emulator.scaled(self._x))
        for i in np.flatnonzero((clearance <= 0) | (stakes > 0)):
            moved = emulator.halfway(self._x[i])
            if emulator.distance(moved[None])[0] > _SAME:
                self._runs[i] = moved
        if stakes.any():
            z = emulator.scaled(self._x)
            aside = np.linalg.norm(z - stakes @ z / stakes.sum(), axis=1)
            self._border = (stakes > 0) * stakes.sum() / 2.0 * (1.0 - 0.1 * aside / (aside.max() + 1e-300))

    def gains(self) -> FloatArray:
        gains = self._border.copy()
        for name, covariance in self._covariances.items():
            variance = np.maximum(covariance.diagonal(), 0.0) + self._floor(name)
            shared = np.minimum(covariance**2 / np.outer(variance, variance), 1.0)
            gains += self._stakes[name] @ (1.0 - np.sqrt(1.0 - shared))
        return np.asarray((gains + 1e-300) * self._open)

    def take(self, i: int) -> FloatArray:
        for name, covariance in self._covariances.items():
            covariance -= np.outer(covariance[i], covariance[i]) / (abs(covariance[i, i]) + self._floor(name))
        z = self.emulator.scaled(self._runs)
        self._open &= np.linalg.norm(z - z[i], axis=1) > _SAME
        self._border[:] = 0.0  # a second run on the same border would repeat the first
        return np.asarray(self._runs[i])

    def _floor(self, name: str) -> float:
        return self.emulator.surrogates[name].process.nugget + 1e-13
