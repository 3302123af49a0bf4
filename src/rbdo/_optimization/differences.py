"""The landscape and its slopes along the continuous variables, with all differences in one batch."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rbdo._arrays import FloatArray
from rbdo._optimization.landscape import Landscape
from rbdo._optimization.point import NEAR, Point, points_of, scalar_costs

_STEP = 1e-3
_WALL = 1e-12  # this near a bound is on it


class Known(Exception):
    """The search has come to an optimum that was found before."""


class Slopes(NamedTuple):
    """First and second differences of the cost and then the margins, each (1 + rows, free variables)."""

    first: FloatArray
    second: FloatArray


class Differences:
    """Remembers what it has evaluated, and the best point among that."""

    def __init__(self, land: Landscape, start: FloatArray, care: int, known: Sequence[Point]) -> None:
        self.land, self._start, self.care, self._known = land, start, care, known
        self.free = np.flatnonzero(land.cube.free)
        self._points: dict[bytes, Point] = {}
        self._slopes: dict[bytes, Slopes] = {}
        self._ceiling = np.full(len(self.free), _STEP)
        self._eager = True
        self.best = Point(start, np.inf, np.empty(0), {}, np.inf)

    def point(self, x: FloatArray) -> Point:
        if (key := self._key(x)) not in self._points:
            # SLSQP mostly takes its first trial, so differences ride along unless it is stepping back.
            self._evaluate(key, self._eager)
            self._eager = False
        return self._points[key]

    def slopes(self, x: FloatArray) -> Slopes:
        if (key := self._key(x)) not in self._slopes:
            self._evaluate(key, True)
        self._eager = True
        return self._slopes[key]

    def _key(self, x: FloatArray) -> bytes:
        return np.where(x < _WALL, 0.0, np.where(x > 1 - _WALL, 1.0, x)).tobytes()

    def _evaluate(self, key: bytes, slopes: bool) -> None:
        land, x, n = self.land, np.frombuffer(key), len(self.free)
        # Frozen samples make each design dear, so after the first look they get one side only.
        sides = 0 if not slopes else 1 if land.frozen and self._slopes and n > 2 else 2
        z = np.tile(self._start, (sides * n + 1, 1))
        z[:, self.free] = x
        if any(np.abs(other.z - z[0]).max() < NEAR for other in self._known):
            raise Known
        step = self._steps(x)
        ahead, behind = np.minimum(x + step, 1), np.maximum(x - step, 0)
        moves = [ahead, behind] if sides == 2 else [np.where(x + step > 1, behind, ahead)] * sides
        for side, moved in enumerate(moves):
            z[1 + side * n + np.arange(n), self.free] = moved
        heights = land(z, self.care)
        point = self._points[key] = points_of(land, z, heights, [0])[0]
        if any(other.cost <= point.cost and other.same_as(point) for other in self._known):
            raise Known
        if point.rank < self.best.rank or len(self._points) == 1:
            self.best = point
        if slopes:
            values = np.column_stack([scalar_costs(land, heights), heights.margins]).T
            with np.errstate(all="ignore"):
                rises = (values[:, 1:] - values[:, :1]) / (np.concatenate(moves) - np.tile(x, sides))
                up, down = rises[:, :n], rises[:, -n:]
                both = np.isfinite(up - down)  # not so at a bound, or where the cost is undefined on one side
                either = np.where(np.isfinite(up), up, np.where(np.isfinite(down), down, 0))
                self._slopes[key] = found = Slopes(
                    np.where(both, (up + down) / 2, either), np.where(both, (up - down) / step, 0)
                )
                steepness = np.abs(found.first[1:]) / (1 + np.abs(point.margins))[:, None]
                self._ceiling = np.clip(0.05 / steepness.max(axis=0, initial=0), 1e-9, _STEP)

    def _steps(self, x: FloatArray) -> FloatArray:
        """Return steps that a solver's rounding does not drown, yet small beside value and scatter."""
        cube = self.land.cube
        size = np.abs(x + cube.low[self.free] / (cube.high - cube.low)[self.free])
        share = np.where(cube.logarithmic[self.free], 0.3, np.minimum(np.maximum(10 * size, 1e-4), 1))
        return np.asarray(np.minimum(share * _STEP, self._ceiling))
