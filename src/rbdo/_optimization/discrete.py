"""The search among whole numbers and catalogue sizes. Each choice of them is a basin of its own."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from rbdo._arrays import FloatArray
from rbdo._optimization.archive import Archive
from rbdo._optimization.landscape import FINE
from rbdo._optimization.point import Point, points_of
from rbdo._optimization.polish import polish
from rbdo._optimization.search import screen_size
from rbdo._problem.cube import Cube

_LISTED = 20_000  # choices that are all tried, with nothing to polish
_LISTED_MIXED = 64
_MOST_POLISHES = 400
_KEPT = 200
_DOUBT = 1.0  # a choice that misses by less than this in β is kept, since the rough index may be that far off


def choices(archive: Archive, algorithm: Any, start: FloatArray | None, effort: float) -> list[Point]:
    """Return the best design for each choice that may be the optimum, the best first."""
    cube, job = archive.land.cube, archive.land.space.job
    count, mixed = math.prod(cube.levels[~cube.free].tolist()), bool(cube.free.any())
    listed = count <= (_LISTED_MIXED if mixed else min(_LISTED * effort, job.remaining / 1000))
    if listed and not mixed:
        archive.add(np.array(list(itertools.product(*((np.arange(n) + 0.5) / n for n in cube.levels)))))
    else:
        archive.screen(2 * screen_size(archive, effort), start)
    if algorithm is not None or not listed:
        first = np.unique(archive.z[archive.order[:120]], axis=0)[::2]
        archive.run(archive.evolve(algorithm, first), int((30 if mixed else 80) * effort) + 1, 12)
    found = _polished(archive, listed, effort) if mixed else _stepped(archive, listed)
    return sorted(found, key=lambda each: each.rank)


def _stepped(archive: Archive, listed: bool) -> list[Point]:
    """Step from the best designs to better neighbours, and return those that a check should choose among."""
    visited: set[bytes] = set()
    for _ in range(0 if listed else 200):
        leaders = list({archive.z[row].tobytes(): archive.z[row] for row in archive.order[:200]}.items())[:6]
        if not (fresh := [z for key, z in leaders if key not in visited]):
            break
        visited.add(fresh[0].tobytes())
        archive.add(np.array([fresh[0], *_neighbours(archive.land.cube, fresh[0], wide=True)]))
    order = archive.order
    cheaper = order[(archive.cost[order] < archive.cost[order[0]]) & (archive.violation[order] < 2 * _DOUBT)]
    z = np.unique(archive.z[np.append(order[: 5 * _KEPT], cheaper[: 5 * _KEPT])], axis=0)
    points = points_of(archive.land, z, archive.land(z, FINE), range(len(z)))
    points.sort(key=lambda each: each.rank)
    near = [each for each in points[_KEPT:] if each.cost < points[0].cost and each.violation < _DOUBT]
    return points[:_KEPT] + near[:_KEPT]


def _polished(archive: Archive, listed: bool, effort: float) -> list[Point]:
    cube = archive.land.cube
    found: dict[bytes, Point] = {}

    def key(z: FloatArray) -> bytes:
        return bytes(z[~cube.free].data)

    def attempt(z: FloatArray) -> None:
        if point := polish(archive.land, z):
            found[key(z)] = min(found.get(key(z), point), point, key=lambda each: each.rank)
            archive.record.offer("polish", point)

    ranked = archive.z[archive.order]
    heads = {key(z): z for z in ranked[::-1]}  # the best design of each choice
    for each in itertools.islice(dict.fromkeys(map(key, ranked)), None if listed else 8):
        attempt(heads[each])
    visited: set[bytes] = set()
    while len(found) < _MOST_POLISHES * effort + 8:
        leaders = sorted(found.values(), key=lambda each: each.rank)[:2]
        if not (fresh := [each.z for each in leaders if key(each.z) not in visited]):
            break
        visited.add(key(centre := fresh[0]))
        for z in [z for z in ranked[:400] if key(z) == key(centre)][::8][1:3]:
            attempt(z)  # its continuous part may have several basins
        best = leaders[0].rank
        for z in _neighbours(cube, centre, wide=False):
            if key(z) not in found and len(found) < _MOST_POLISHES * effort + 8:
                attempt(z)
                if found[key(z)].rank < best:
                    visited.discard(key(centre))
                    break
    return list(found.values())


def _neighbours(cube: Cube, z: FloatArray, wide: bool) -> Iterator[FloatArray]:
    """Yield the designs that differ in one discrete variable, and then in two or (if `wide`) three."""
    axes = np.flatnonzero(cube.levels > 1)
    strides = [[1, 2, 4, 16, 64, 1024] if not wide or cube.levels[i] > 40 else range(1, 40) for i in axes]
    moves = [
        {i: sign * step} for i, own in zip(axes, strides, strict=True) for step in own for sign in (-1, 1)
    ]
    small = (-1, 1, -2, 2, -3, 3) if wide and len(axes) <= 8 else (-1, 1)
    for count, steps in [(2, small), *[(3, (-1, 1))] * wide]:
        for which in itertools.islice(itertools.combinations(axes, count), 300):
            moves += [dict(zip(which, each, strict=True)) for each in itertools.product(steps, repeat=count)]
    for move in moves:
        moved = z.copy()
        for axis, step in move.items():
            moved[axis] += step / cube.levels[axis]
        if ((moved >= 0) & (moved <= 1)).all():
            yield cube.snapped(moved)
