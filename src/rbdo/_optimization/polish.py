"""The local search: SLSQP on the continuous variables, with all its differences in one batch."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import minimize, nnls

from rbdo._arrays import FloatArray
from rbdo._optimization.landscape import FINE, Heights, Landscape

SLACK = 2e-5  # a target's margin may fall this far short in β, and still hold
_EXACT = 1e-9  # the same for a constraint, in units of its usual size
_INSIDE = 2e-7  # constraints are aimed at from this far inside, so that they hold to the last digit
_STEP = 1e-3
_ACTIVE = 3e-3
_NEAR = 0.01


@dataclass
class Point:
    """A design on the cube. `prices` is the rise in `cost` for each unit of the active rows."""

    z: FloatArray
    cost: float
    margins: FloatArray
    betas: dict[str, float]
    violation: float
    converged: bool = True
    prices: dict[int, float] = field(default_factory=dict)

    @property
    def rank(self) -> tuple[float, float]:
        return self.violation, self.cost


def violations(land: Landscape, heights: Heights) -> FloatArray:
    """Return how far each design is from feasible: 0 within rounding, and constraints before targets."""
    margins, first, last = heights.margins, len(land.aims), len(land.rows)
    soft = (
        -np.delete(margins, np.s_[first:last], axis=1).min(axis=1, initial=0)
        if last > first
        else heights.violation
    )
    hard = -margins[:, first:last].min(axis=1, initial=0)
    total = np.where(soft > SLACK, soft, 0) + np.where(hard > _EXACT, 100 * hard, 0)
    return np.where(np.isfinite(heights.objectives[:, 0]), total, np.inf)


def scalar_costs(land: Landscape, heights: Heights) -> FloatArray:
    with np.errstate(invalid="ignore"):
        return np.where(np.isfinite(heights.objectives[:, 0]), land.scalar(heights.objectives), np.inf)


def points_of(land: Landscape, z: FloatArray, heights: Heights, rows: Sequence[int]) -> list[Point]:
    costs, short = scalar_costs(land, heights), violations(land, heights)
    return [
        Point(
            z[i],
            float(costs[i]),
            heights.margins[i],
            {k: float(v[i]) for k, v in heights.betas.items()},
            float(short[i]),
        )
        for i in rows
    ]


class _Known(Exception):
    """The search has come to an optimum that was found before."""


class _Local:
    """The cost and margins as SLSQP asks for them. It remembers the best point that it has seen."""

    def __init__(self, land: Landscape, start: FloatArray, care: int, known: Sequence[Point]) -> None:
        self.land, self.start, self.care, self.known = land, start, care, known
        self.free = np.flatnonzero(land.cube.free)
        self.best: Point | None = None
        self._cache: dict[bytes, tuple[Point, FloatArray | None]] = {}
        self._ceiling = np.full(len(self.free), _STEP)
        self._eager = True

    def at(self, x: FloatArray, slopes: bool = False) -> tuple[Point, Any]:
        """Return the point, and the gradients of its cost and margins, (1 + rows, free)."""
        x = np.minimum(np.maximum(x[: len(self.free)], 0), 1)
        held = self._cache.get(key := x.tobytes())
        if held is None or (slopes and held[1] is None):
            # SLSQP mostly takes its first trial, so differences ride along unless it is stepping back.
            held = self._cache[key] = self._evaluate(x, slopes or self._eager)
            self._eager = False
        self._eager |= slopes
        return held

    def _evaluate(self, x: FloatArray, slopes: bool) -> tuple[Point, FloatArray | None]:
        land, n = self.land, len(x)
        z = np.tile(self.start, (2 * n + 1 if slopes else 1, 1))
        z[:, self.free] = x
        for other in self.known:
            if np.abs(other.z - z[0]).max() < _NEAR / 4:
                raise _Known
        if slopes:
            ahead, behind = np.minimum(x + (step := self._steps(x)), 1), np.maximum(x - step, 0)
            z[np.arange(1, n + 1), self.free], z[np.arange(n + 1, 2 * n + 1), self.free] = ahead, behind
        heights = land(z, self.care)
        (point,) = points_of(land, z, heights, [0])
        if self.best is None or point.rank < self.best.rank:
            self.best = point
        if not slopes:
            return point, None
        values = np.column_stack([scalar_costs(land, heights), heights.margins])
        with np.errstate(all="ignore"):
            gradients = ((values[1 : n + 1] - values[n + 1 :]) / (ahead - behind)[:, None]).T
            if not np.isfinite(gradients).all():  # the cost is undefined on one side
                sides = (
                    (values[1 : n + 1] - values[0]) / step[:, None],
                    (values[0] - values[n + 1 :]) / step[:, None],
                )
                for each in sides:
                    gradients = np.where(np.isfinite(gradients), gradients, each.T)
                gradients = np.nan_to_num(gradients, posinf=0, neginf=0)
            steepness = np.abs(gradients[1:]) / (1 + np.abs(point.margins))[:, None]
            self._ceiling = np.clip(0.05 / steepness.max(axis=0, initial=0), 1e-9, _STEP)
        return point, gradients

    def _steps(self, x: FloatArray) -> FloatArray:
        """Return steps that rounding in a solver does not drown, yet small beside the value and the scatter."""
        cube = self.land.cube
        size = np.abs(x + cube.low[self.free] / (cube.high - cube.low)[self.free])
        return np.minimum(
            np.where(cube.logarithmic[self.free], 0.1, np.clip(10 * size, 1e-4, 1)) * _STEP, self._ceiling
        )

    def descend(
        self, x: FloatArray, bounds: FloatArray, inside: float, iterations: int
    ) -> tuple[FloatArray, bool]:
        point, gradients = self.at(x, True)
        pressed = ((x <= bounds[:, 0]) & (gradients[0] > 0)) | ((x >= bounds[:, 1]) & (gradients[0] < 0))
        unit = float(np.linalg.norm(gradients[0][~pressed]) or np.linalg.norm(gradients[0])) or 1.0
        unit = max(unit, 1e-7 * abs(point.cost))
        reserve = np.zeros(len(point.margins))
        reserve[len(self.land.aims) : len(self.land.rows)] = inside
        # Samples cost more than the rough index and know less of the last digits.
        tolerance = 3e-6 if self.land.frozen else 1e-7
        weights = tolerance / np.where(
            reserve > 0, _INSIDE / 2, SLACK / 4
        )  # so that it suits each kind of row
        constraint = {
            "type": "ineq",
            "fun": lambda x: weights * (self.at(x)[0].margins - reserve),
            "jac": lambda x: weights[:, None] * self.at(x, True)[1][1:],
        }
        return _slsqp(
            lambda x: min((self.at(x)[0].cost - point.cost) / unit, 1e9),
            lambda x: self.at(x, True)[1][0] / unit,
            x,
            bounds,
            [constraint] if len(reserve) else [],
            iterations,
            tolerance,
        )

    def approach(self, x: FloatArray, bounds: FloatArray) -> FloatArray:
        """Lessen the greatest shortfall, with one more variable s that every margin + s must reach."""
        point = self.at(x)[0]
        size = max(float(-point.margins.min()), 1.0)
        give = np.full(len(point.margins), size)
        give[len(self.land.aims) : len(self.land.rows)] /= 1e3
        constraint = {
            "type": "ineq",
            "fun": lambda y: (self.at(y)[0].margins + give * y[-1]) / size,
            "jac": lambda y: np.column_stack([self.at(y, True)[1][1:], give]) / size,
        }
        first, last = np.append(x, (-point.margins / give).max()), np.eye(len(x) + 1)[-1]
        limits = np.vstack([bounds, [-1e-3 / size, np.inf]])
        _slsqp(lambda y: y[-1], lambda _: last, first, limits, [constraint], 40, 1e-7)
        assert self.best
        return self.best.z[self.free]


def _slsqp(
    cost: Any, gradient: Any, x: FloatArray, bounds: Any, constraints: Any, iterations: int, tolerance: float
) -> tuple[FloatArray, bool]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        options: Any = {"maxiter": iterations, "ftol": tolerance}
        found = minimize(
            cost, x, jac=gradient, bounds=bounds, constraints=constraints, method="SLSQP", options=options
        )
    return np.where(np.isfinite(found.x), found.x, x), bool(found.success)


def polish(
    land: Landscape, start: FloatArray, *, reach: float = 1.0, care: int = FINE, known: Sequence[Point] = ()
) -> Point | None:
    """Return the best point within `reach` of the start, or None if it is one of those `known`."""
    local = _Local(land, start, care, known)
    x = start[local.free]
    if not len(x):
        return points_of(land, start[None], land(start[None], care), [0])[0]
    bounds = np.column_stack([np.maximum(x - reach, 0), np.minimum(x + reach, 1)])
    with suppress(_Known):
        return _finish(local, x, bounds)
    return None


def _finish(local: _Local, x: FloatArray, bounds: FloatArray) -> Point:
    first = local.at(x, True)[0]
    if not np.isfinite(first.cost):
        return first
    inside, converged, approached = _INSIDE, False, False
    for _ in range(6):
        before, steep = local.at(x, True)[0], np.linalg.norm(local.at(x, True)[1][0])
        x, converged = local.descend(x, bounds, inside, 40 + 4 * len(x))
        assert local.best
        end = local.at(x)[0]
        if converged and not end.violation:
            # SLSQP's tolerance is in units of the first slope, so start anew if the slope has fallen away.
            flatter = np.linalg.norm(local.at(x, True)[1][0]) < steep / 20
            if local.best.cost >= end.cost - 1e-5 * steep * (not flatter):
                local.best = end
            if not flatter or before.cost - end.cost <= 1e-7 * abs(end.cost):
                break
        elif local.best.violation:
            if approached:
                break
            approached, inside = True, 1e-300
            local.approach(local.best.z[local.free], bounds)
            if local.best.violation:
                break
        elif local.best is before:
            break
        x = local.best.z[local.free]
    assert local.best
    point, gradients = local.at(local.best.z[local.free], True)
    point.converged = converged
    point.prices = _prices(point, gradients, local.free, len(local.land.aims))
    return point


def _prices(point: Point, gradients: FloatArray, free: Any, targets: int) -> dict[int, float]:
    """Return the Lagrange multipliers of the active rows."""
    x = point.z[free]
    active = np.flatnonzero(point.margins < np.where(np.arange(len(point.margins)) < targets, _ACTIVE, 1e-4))
    walls = np.vstack([np.eye(len(x))[x < 1e-9], -np.eye(len(x))[x > 1 - 1e-9]])
    if not len(active):
        return {}
    weights = nnls(np.vstack([gradients[1:][active], walls]).T, gradients[0], maxiter=100 * len(x) + 100)[0]
    return dict(zip(active.tolist(), weights[: len(active)].tolist(), strict=True))
