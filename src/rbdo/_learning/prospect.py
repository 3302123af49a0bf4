"""A quick, rough optimization between two runs. Its effort is fixed, since doubt makes a landscape rugged."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from rbdo._arrays import FloatArray, IntArray
from rbdo._optimization.landscape import COARSE, FINE, Heights, Landscape
from rbdo._optimization.pareto import scaled, undominated
from rbdo._optimization.polish import polish
from rbdo._problem.problem import Problem
from rbdo._reliability import sobol
from rbdo._reliability.job import Job
from rbdo._reliability.space import Space

_BROOD = 48
_APART = 0.08  # in the unit cube: designs that may lie in different basins
_FRONT = 7  # designs that stand for a Pareto front
_SLACK = 0.004  # in β; a constraint's is a hundredth of that, in units of its size


class Candidate(NamedTuple):
    """`cost` is the first objective, or −β for a probability."""

    design: dict[str, float]
    cost: float
    feasible: bool


class _Spent(Exception):
    pass


class Prospect(Landscape):
    """A landscape that remembers every design that it was asked about. `shifts` correct its rough β."""

    def __init__(self, problem: Problem, shifts: Mapping[str, float], rng: np.random.Generator) -> None:
        super().__init__(Space(Job(problem)))
        self.shifts |= shifts
        self._rng = rng
        self._z = np.empty((0, len(self.cube.names)))
        self._values = np.empty((0, len(problem._objectives)))
        self._misses = np.empty(0)
        self._left = np.inf

    def __call__(self, z: FloatArray, care: int = FINE) -> Heights:
        self._left -= 1
        if self._left < 0:
            raise _Spent
        heights = super().__call__(z, care)
        weights = np.where(np.arange(heights.margins.shape[1]) < len(self.aims), 1.0, 100.0)
        misses = np.maximum(-(heights.margins * weights).min(axis=1, initial=0.0) - _SLACK, 0.0)
        self._z, self._values = np.vstack([self._z, z]), np.vstack([self._values, heights.objectives])
        self._misses = np.append(
            self._misses, np.where(np.isfinite(heights.objectives[:, 0]), misses, np.inf)
        )
        return heights

    def search(self, earlier: Sequence[Mapping[str, float]]) -> list[Candidate]:
        """Return the best design, or a few along the Pareto front. The last of `earlier` is polished too."""
        n = len(self.cube.names)
        spread = sobol.uniforms(sobol.draw_shifts(self._rng, n, 1), 512 if 1 < n < 5 else 256)[:, 0].T
        spread[::8] = 1.3 * spread[::8] - 0.15  # optima often lie on the bounds
        spread[1::8] **= np.where(self.cube.free & (self.cube.low == 0), 4.0, 1.0)
        known = [self.cube.points(each)[0] for each in earlier[-32:]]
        self(self.cube.snapped(np.vstack([spread, *known])), COARSE)
        discrete = bool((self.cube.levels > 1).any())
        for step in (0.15, 0.05, *(0.2, 0.1, 0.05, 0.02) * discrete):
            self._breed(step)
        if self._values.shape[1] > 1:
            return self._front()
        starts = self._heads(3 if discrete else 2)
        starts += [z for z in known[-1:] if np.abs(starts[0] - z).max() > _APART]
        self._forget()
        for start in starts:
            self._polish(start)
        self._rummage()
        return [self._best()]

    def near(self, design: Mapping[str, float]) -> Candidate:
        """Return the best design that a local search finds."""
        start = self.cube.points(design)[0]
        self(
            self.cube.snapped(np.vstack([start, self._rng.random((8, len(start)))])), COARSE
        )  # sizes the constraints
        self._forget()
        self._polish(start)
        self._rummage()
        return self._best()

    def _rummage(self) -> None:
        """Slopes mislead on a rugged landscape, and in few dimensions random steps get past that."""
        for step in (0.02, 0.02, 0.007, 0.002) if len(self.cube.names) <= 5 else ():
            best = self._z[self._order()[0]]
            self(self.cube.snapped(best + self._rng.normal(0.0, step, (_BROOD, len(best)))))

    def _order(self) -> IntArray:
        values = scaled(self, self._values)
        if values.shape[1] == 1:
            return np.lexsort((self.scalar(self._values), self._misses))
        closest = self._misses <= self._misses.min()
        closest[closest] = undominated(values[closest])
        return np.lexsort((self._rng.random(len(values)), ~closest, self._misses))

    def _heads(self, count: int) -> list[FloatArray]:
        """Return the best design, the cheaper one that comes closest, and the next best, all well apart."""
        order = self._order()
        cheaper = order[self._values[order, 0] < self._values[order[0], 0]]
        heads = [self._z[order[0]]]
        for rows in [cheaper, order, cheaper][: count - 1]:
            apart = np.min([np.abs(self._z[rows] - head).max(axis=1) for head in heads], axis=0) > _APART
            heads += list(self._z[rows[apart][:1]])
        return heads

    def _breed(self, step: float) -> None:
        order = self._order()
        cheaper = order[self._values[order, 0] < self._values[order[0], 0]]
        parents = self._z[
            self._rng.choice(np.append(order[: 8 * self._values.shape[1] ** 2], cheaper[:6]), _BROOD)
        ]
        steps = np.maximum(step, 0.8 * (self.cube.levels > 1) / np.maximum(self.cube.levels, 1))
        moves = self._rng.normal(0.0, steps, parents.shape) * (self._rng.random(parents.shape) < 0.7)
        self(self.cube.snapped(parents + moves), COARSE)

    def _polish(self, start: FloatArray, calls: int = 0) -> None:
        self._left = calls or 10 + 2 * len(start)
        with suppress(_Spent):
            polish(self, start)
        self._left = np.inf

    def _forget(self) -> None:
        """Coarse values would flatter a design beside the fine ones."""
        self._z, self._values, self._misses = self._z[:0], self._values[:0], self._misses[:0]

    def _best(self, row: int | None = None) -> Candidate:
        row = int(self._order()[0]) if row is None else row
        return Candidate(self.cube.design(self._z[row]), float(self._values[row, 0]), not self._misses[row])

    def _front(self) -> list[Candidate]:
        values = np.nan_to_num(scaled(self, self._values), posinf=1e300)
        leading = self._misses <= self._misses.min()
        leading[leading] = undominated(values[leading])
        ideal, span = (
            values[leading].min(axis=0),
            np.ptp(values[leading], axis=0) + 1e-9 * abs(values[leading][0]) + 1e-300,
        )
        count = values.shape[1]
        found = []
        for weights in np.vstack([np.eye(count) + 1e-3, self._rng.dirichlet(np.ones(count), _FRONT - 2)]):

            def distance(objectives: FloatArray, weights: FloatArray = weights) -> FloatArray:
                excess = weights * (scaled(self, objectives) - ideal) / span
                return np.asarray(np.logaddexp.reduce(50.0 * excess, axis=1))

            self.scalar = distance
            with np.errstate(all="ignore"):
                self._polish(self._z[np.lexsort((distance(self._values), self._misses))[0]], 8)
                found.append(self._best(int(np.lexsort((distance(self._values), self._misses))[0])))
        return found
