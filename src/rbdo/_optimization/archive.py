"""Every design that the search has evaluated."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rbdo._arrays import FloatArray, IntArray
from rbdo._optimization import evolution
from rbdo._optimization.landscape import COARSE, Heights, Landscape
from rbdo._optimization.point import Point, points_of, scalar_costs, violations
from rbdo._optimization.record import Record
from rbdo._reliability import sobol


class Archive:
    def __init__(self, land: Landscape, record: Record) -> None:
        self.land, self.record = land, record
        self.z = np.empty((0, len(land.cube.names)))
        self.objectives = np.empty((0, len(land.space.problem._objectives)))
        self.cost, self.violation = np.empty(0), np.empty(0)
        self.screened = 0

    def add(self, z: FloatArray, care: int = COARSE) -> Heights:
        heights = self.land(z, care)
        cost, violation = scalar_costs(self.land, heights), violations(self.land, heights)
        self.z, self.objectives = np.vstack([self.z, z]), np.vstack([self.objectives, heights.objectives])
        self.cost, self.violation = np.append(self.cost, cost), np.append(self.violation, violation)
        self.record.offer("search", points_of(self.land, z, heights, [np.lexsort((cost, violation))[0]])[0])
        return heights

    def keep(self, point: Point) -> None:
        """Add a polished point. Only its cost is known, so this is not for Pareto fronts."""
        self.z = np.vstack([self.z, point.z])
        self.cost, self.violation = (
            np.append(self.cost, point.cost),
            np.append(self.violation, point.violation),
        )

    def screen(self, count: int, start: FloatArray | None) -> None:
        """Evaluate up to `count` well-spread designs, within a third of the calls that are left."""
        cube, job = self.land.cube, self.land.space.job
        size = 1 << max(count - 1, 7).bit_length()
        z = sobol.uniforms(sobol.draw_shifts(job.stream("screen"), len(cube.names), 1), size)[:, 0].T
        z[1::8] = 1.2 * z[1::8] - 0.1  # optima often lie on the bounds
        # A range from zero may hold its optimum decades below its top.
        from_zero = cube.free & ~cube.logarithmic & (cube.low == 0)
        z[2::8, from_zero] = z[2::8, from_zero] ** 6
        z = cube.snapped(np.vstack([np.full(len(cube.names), 0.5) if start is None else start, z]))
        if job.max_calls is not None:
            before = job.calls
            self.add(z[:1])
            z = z[1 : 2 + int(job.remaining / 3 / max(job.calls - before, 1))]
        self.add(z)
        self.screened = len(self.z)

    @property
    def order(self) -> IntArray:
        """The designs from best to worst: the feasible by cost, then the others by violation."""
        return np.lexsort((self.cost, self.violation))

    def evolve(self, algorithm: Any, first: FloatArray) -> Iterator[None]:
        """Yield after each generation of the user's algorithm, or of the default one from `first`."""
        land, count = self.land, self.objectives.shape[1]

        def evaluate(z: FloatArray) -> tuple[FloatArray, FloatArray]:
            objectives = self.add(z).objectives
            return objectives, self.violation[-len(z) :, None]

        chosen = algorithm or evolution.default_algorithm(land.cube, count, first)
        return evolution.generations(
            chosen, land.cube, evaluate, count, land.space.job.seed, algorithm is None
        )

    def run(self, generations: Iterator[None], most: int, patience: int) -> None:
        """Go on until the best design has not improved for `patience` generations."""
        best, waited = (np.inf, np.inf), 0
        for _ in zip(range(most), generations, strict=False):
            first = self.order[0]
            now = float(self.violation[first]), float(self.cost[first])
            gained = now[0] < 0.999 * best[0] or now[1] < best[1] - 1e-5 * abs(now[1])
            best, waited = (now, 0) if gained else (best, waited + 1)
            if waited >= patience:
                break
