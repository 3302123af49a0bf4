"""The least and greatest pf over parameters that are only known to lie in intervals."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from rbdo._arrays import FloatArray
from rbdo._reliability import sobol
from rbdo._reliability.assessment import Assessment, ask
from rbdo._reliability.case import Method
from rbdo._reliability.goal import Goal
from rbdo._reliability.space import Space
from rbdo._reliability.sphere import Spheres

_ROUGH = Goal(accuracy=0.02, scouts=1024, needed=False)
_STRIDES = (1.0, 0.25, 0.125, 0.06, 0.03, 0.015)


def assess(
    method: Method,
    space: Space,
    design: Mapping[str, float],
    events: tuple[str, ...],
    goals: Mapping[str, Goal],
    purpose: object,
) -> Assessment:
    """Like `ask`. Where parameters are intervals, each estimate is its event's worst case."""
    if not space.inputs.intervals:
        return ask(method, space, design, events, goals, purpose)
    whole = Assessment({})
    for done, event in enumerate(events):
        first, *others = space.members([event])
        if not others and first in whole.estimates and event not in space.problem._targets:
            whole.estimates[event] = whole.estimates[first]  # a system of one
            if first in whole.findings:
                whole.findings[event] = whole.findings[first]
            continue
        with space.job.share(1 / (len(events) - done)):
            part = _extremes(method, space, design, event, goals, purpose)
        whole.estimates |= part.estimates
        whole.warnings += part.warnings
        whole.findings |= {name: each for name, each in part.findings.items() if name == event}
    return whole


def scenarios(count: int, inside: int) -> FloatArray:
    """Return points of the unit cube, (n, count): its middle, some corners, and `inside` more."""
    rng = np.random.default_rng(0)
    corners = (
        np.array(list(itertools.product([0.0, 1.0], repeat=count)))
        if count <= 4
        else rng.integers(2, size=(16, count))
    )
    spread = sobol.uniforms(sobol.draw_shifts(rng, count, 1), inside)[:, 0].T
    return np.vstack([np.full(count, 0.5), corners, spread])


def parameters_at(space: Space, keys: Sequence[str], points: FloatArray) -> dict[str, FloatArray]:
    """Return every interval's value at points of the unit cube over `keys`. Others take their middle."""
    shares = dict(zip(keys, points.T, strict=True))
    middle = np.full(points.shape[:-1], 0.5)
    boxes = space.inputs.intervals
    return {key: box.low + shares.get(key, middle) * (box.high - box.low) for key, box in boxes.items()}


def _extremes(
    method: Method,
    space: Space,
    design: Mapping[str, float],
    event: str,
    goals: Mapping[str, Goal],
    purpose: object,
) -> Assessment:
    keys = [key for key in space.needs(space.functions([event])).parameters if key in space.inputs.intervals]

    def at(point: FloatArray, goals: Mapping[str, Goal], purpose: object, share: float) -> Assessment:
        values = {key: float(value) for key, value in parameters_at(space, keys, point).items()}
        with space.job.share(share):
            return ask(method, space, {**design, **values}, (event,), goals, purpose)

    if not keys:
        return at(np.empty(0), goals, purpose, 1)
    rough = dict.fromkeys((*space.members([event]), event), _ROUGH)
    known: dict[bytes, float] = {}

    def pf(point: FloatArray) -> float:
        if (
            key := point.tobytes()
        ) not in known:  # common random numbers, so that small steps can be compared
            known[key] = at(point, rough, "intervals", 0.005).estimates[event].pf
        return known[key]

    starts = np.vstack([scenarios(len(keys), 8), _suspects(space, design, event, keys)])
    worst = _climb(pf, starts)
    high = at(worst, goals, (purpose, "worst"), 0.5)
    low = at(
        _climb(lambda point: -pf(point), starts), rough if goals else {}, (purpose, "best"), 1
    ).estimates[event]
    upper = high.estimates[event]
    where = ", ".join(
        f"{key} = {value:.6g}" for key, value in parameters_at(space, keys, worst).items() if key in keys
    )
    bounds = min(low.bounds[0] if low.bounds else low.pf, upper.pf), upper.pf
    high.estimates[event] = replace(upper, bounds=bounds, how=f"worst at {where}; {upper.how}".rstrip("; "))
    return high


def _suspects(space: Space, design: Mapping[str, float], event: str, keys: Sequence[str]) -> FloatArray:
    """Return the extremes of the rough index over many points, which finds narrow peaks inside the box."""
    points = scenarios(len(keys), 512)
    if space.problem._expensive or space.job.remaining < 1e6:
        return points[:0]
    designs = {name: np.full(len(points), float(value)) for name, value in design.items()}
    beta = Spheres(space, {}, [event]).betas([event], designs | parameters_at(space, keys, points))[event]
    return points[np.argsort(beta)[[0, 1, -2, -1]]]


def _climb(height: Callable[[FloatArray], float], starts: FloatArray) -> FloatArray:
    """Return the highest point that a compass search reaches from the best start."""
    best = max(starts, key=height)
    for stride in _STRIDES:
        for _ in range(4):
            before = best
            for step in stride * np.eye(len(best)):
                best = max([best, np.clip(best + step, 0, 1), np.clip(best - step, 0, 1)], key=height)
            if best is before:
                break
    return np.asarray(best)
