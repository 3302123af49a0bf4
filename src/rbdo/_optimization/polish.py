"""The local search: SLSQP on the continuous variables."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import minimize, nnls

from rbdo._arrays import FloatArray
from rbdo._optimization.differences import Differences, Known
from rbdo._optimization.landscape import FINAL, FINE, Landscape
from rbdo._optimization.point import Point, points_of, slack

_INSIDE = 2e-7  # constraints are aimed at from this far inside, so that they hold to the last digit
_ACTIVE = 3e-3
_RESTARTS = 6


class _Stalled(Exception):
    pass


def polish(
    land: Landscape,
    start: FloatArray,
    *,
    reach: float = 1.0,
    stride: float = 1.0,
    care: int = FINE,
    known: Sequence[Point] = (),
) -> Point | None:
    """Return the best point within `reach` of the start, or None if it is one of those `known`.

    The first step is about `stride` long, so that a start in a small basin does not leap out of it.
    """
    at = Differences(land, start, care, known)
    x = start[at.free]
    if not len(x):
        return points_of(land, start[None], land(start[None], care), [0])[0]
    with suppress(Known):
        if np.isfinite(at.point(x).cost):
            converged = _restarted(
                at, x, np.column_stack([np.maximum(x - reach, 0), np.minimum(x + reach, 1)]), stride
            )
            at.best.converged, at.best.prices = converged, _prices(at, at.best.z[at.free], _ACTIVE)
        return at.best
    return None


def _restarted(at: Differences, x: FloatArray, bounds: FloatArray, stride: float) -> bool:
    """Descend until that stops paying, and say whether SLSQP converged."""
    inside, converged, approached = _INSIDE, False, False
    for _ in range(_RESTARTS):
        before, steep = at.point(x), np.linalg.norm(at.slopes(x).first[0])
        x, converged = _descend(at, x, bounds, inside, stride)
        if not converged:
            _restore(at, x, bounds)
        end = at.point(x)
        if converged and not end.violation:
            # SLSQP's tolerance is in units of the first slope, so start anew if the slope has fallen away.
            flatter = np.linalg.norm(at.slopes(x).first[0]) < steep / 20
            if at.best.cost >= end.cost - 1e-5 * steep * (not flatter):
                at.best = end
                if not flatter or before.cost - end.cost <= 1e-7 * abs(end.cost):
                    break
        elif at.best.violation:
            if not approached:
                _approach(at, at.best.z[at.free], bounds)
            if approached or at.best.violation:
                break
            approached, inside = True, 0.0  # two constraints may leave no inside
        elif _provisional(at, at.best.z[at.free]) or (
            not before.violation and before.cost - at.best.cost < 1e-4 * steep
        ):
            break
        if at.best is before:
            break
        x = at.best.z[at.free]
    return converged


def _provisional(at: Differences, x: FloatArray) -> bool:
    """Whether a target is active whose rough index samples have yet to correct."""
    near = (at.point(x).margins[: len(at.land.aims)] < 0.5).any()
    return bool(at.land.sampled and at.care != FINAL and near)


def _descend(
    at: Differences, x: FloatArray, bounds: FloatArray, inside: float, stride: float
) -> tuple[FloatArray, bool]:
    land, point, (first, second) = at.land, at.point(x), at.slopes(x)
    pressed = ((x <= bounds[:, 0]) & (first[0] > 0)) | ((x >= bounds[:, 1]) & (first[0] < 0))
    unit = (
        max(float(np.linalg.norm(first[0][~pressed]) or np.linalg.norm(first[0])), 1e-7 * abs(point.cost))
        or 1.0
    )
    # SLSQP starts from a unit Hessian, so each variable is scaled by the Lagrangian's curvature along it.
    weights = np.zeros(len(first))
    weights[0] = 1
    for row, price in _prices(at, x, 0.5).items():
        weights[1 + row] = -price
    stiffness = np.maximum(weights @ second, np.abs(weights) @ np.abs(first) / stride) / unit
    scale = np.clip(stiffness, 1e-4, 100) ** -0.5 if weights[1:].any() else np.full(len(x), stride**0.5)
    # Bounds far wider than the optimum's own size would hide it within SLSQP's tolerance.
    zoom = min(max(100 * abs(point.cost) / unit, 1e-6), 1.0) if point.cost else 1.0
    scale, unit = zoom * scale, zoom * unit
    hard = np.zeros(len(point.margins), bool)
    hard[len(land.aims) : len(land.rows)] = True
    tolerance = 1e-7
    if land.frozen or (land.sampled and weights[1 : 1 + len(land.aims)].any()):
        tolerance = 3e-6 if at.care == FINAL else 3e-5  # samples will move it further than that
    factor = tolerance / np.where(hard, _INSIDE / 2, slack(land) / 4)  # so that it suits each kind of row
    y, converged = _slsqp(
        lambda y: min((at.point(x + scale * y).cost - point.cost) / unit, 1e9),
        lambda y: at.slopes(x + scale * y).first[0] * scale / unit,
        lambda y: factor * (at.point(x + scale * y).margins - inside * hard),
        lambda y: factor[:, None] * at.slopes(x + scale * y).first[1:] * scale,
        (bounds - x[:, None]) / scale[:, None],
        tolerance,
    )
    return np.clip(x + scale * y, *bounds.T), converged


def _restore(at: Differences, x: FloatArray, bounds: FloatArray) -> None:
    """Take Newton steps onto the rows that a stalled descent left a little short."""
    for _ in range(3):
        margins = at.point(x).margins
        if not 0 < at.point(x).violation < 0.5:
            return
        short, inner = margins < 0, (bounds[:, 0] < x) & (x < bounds[:, 1])
        step = np.linalg.lstsq(at.slopes(x).first[1:][short] * inner, -1.05 * margins[short])[0]
        x = np.clip(x + step, *bounds.T)
    at.point(x)


def _approach(at: Differences, x: FloatArray, bounds: FloatArray) -> None:
    """Lessen the greatest shortfall, with one more variable s that every margin + s must reach."""
    margins = at.point(x).margins
    size = max(float(-margins.min()), 1.0)
    give = np.full(len(margins), size)
    give[len(at.land.aims) : len(at.land.rows)] /= 1e3
    s, last = float((-margins / give).max()), np.eye(len(x) + 1)[-1]
    _slsqp(
        lambda y: y[-1],
        lambda _: last,
        lambda y: (at.point(x + y[:-1]).margins + give * (s + y[-1])) / size,
        lambda y: np.column_stack([at.slopes(x + y[:-1]).first[1:], give]) / size,
        np.vstack([bounds - x[:, None], [-1e-3 / size - s, np.inf]]),
        1e-7,
    )


def _slsqp(
    cost: Callable[[Any], Any], gradient: Any, margins: Any, jacobian: Any, bounds: Any, tolerance: float
) -> tuple[FloatArray, bool]:
    """Minimize from the origin, with margins ≥ 0."""
    origin = np.zeros(len(bounds))
    iterations = 40 + 4 * len(origin)
    trail = [origin]
    # After so many evaluations within so small a span, SLSQP is only fighting noise or a kink.
    stalls = (8, 1e-6), (16 + 2 * len(origin), 2e-3)

    def watched(y: FloatArray) -> Any:
        trail.append(y.copy())
        stalled = any(len(trail) > n and np.abs(y - trail[-n:]).max() < span for n, span in stalls)
        if stalled or len(trail) > iterations + 10:
            raise _Stalled
        return cost(y)

    constraints: Any = [{"type": "ineq", "fun": margins, "jac": jacobian}] if len(margins(origin)) else []
    options: Any = {"maxiter": iterations, "ftol": tolerance}
    with warnings.catch_warnings(), suppress(_Stalled):
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        found = minimize(
            watched,
            origin,
            jac=gradient,
            bounds=bounds,
            constraints=constraints,
            method="SLSQP",
            options=options,
        )
        if np.isfinite(found.x).all():
            return found.x, bool(found.success)
    return np.nan_to_num(trail[-2]), False


def _prices(at: Differences, x: FloatArray, within: float) -> dict[int, float]:
    """Return the Lagrange multipliers of the rows whose margins are `within` of zero."""
    margins, first = at.point(x).margins, at.slopes(x).first
    limits = np.where(np.arange(len(margins)) < len(at.land.aims), within, within / 30)
    if not len(active := np.flatnonzero(margins < limits)):
        return {}
    walls = np.vstack([np.eye(len(x))[x < 1e-9], -np.eye(len(x))[x > 1 - 1e-9]])
    weights = nnls(np.vstack([first[1:][active], walls]).T, first[0], maxiter=100 * (len(x) + len(active)))[0]
    return dict(zip(active.tolist(), weights[: len(active)].tolist(), strict=True))
