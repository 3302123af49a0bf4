"""Several objectives: NSGA-II finds the front, and evenly spread points of it are each settled."""

from functools import partial
from typing import Any

import numpy as np

from rbdo._arrays import BoolArray, FloatArray
from rbdo._optimization.archive import Archive
from rbdo._optimization.landscape import Landscape
from rbdo._optimization.outcome import Outcome
from rbdo._optimization.polish import polish
from rbdo._optimization.search import screen_size
from rbdo._optimization.single import Run
from rbdo._problem.objectives import FailureProbability

POINTS = 30
_SOFTNESS = 0.01
_SAFEST = 20.0  # more β than this buys nothing


def front(run: Run, found: list[Outcome]) -> None:
    """Add an outcome for each point of the front to `found`, which keeps them if the job is stopped."""
    land, job = run.land, run.land.space.job
    count = len(land.space.problem._objectives)
    job.tell("searching")
    archive = Archive(land, run.record)
    with job.share(0.6):
        archive.screen(screen_size(archive, run.effort), run.start)
        first = archive.z[np.lexsort((_dominators(scaled(land, archive.objectives)), archive.violation))[:80]]
        for generation, _ in enumerate(archive.evolve(run.algorithm, first)):
            if (
                generation >= min(25 + 8 * len(land.cube.names), 150) * run.effort
                or job.remaining < job.calls / 4
            ):
                break
    z, values = _leading(archive)
    for axis in range(count):  # the ends of the front, which a population reaches last
        weights = np.where(np.arange(count) == axis, 1, 1e-4) / _ranges(values)
        if end := polish(_aimed(land, partial(_weighted, land, weights)), z[values[:, axis].argmin()]):
            archive.add(end.z[None])
    z, values = _leading(archive)
    ranges = _ranges(values)
    for judge in run.judges:
        judge.risk_accuracy = 0.02
    for row, aim in _spread(values / ranges):
        ends = values[row] <= values.min(axis=0)
        scalar = (
            partial(_weighted, land, np.where(ends, 1, 1e-4) / ranges)
            if ends.any()
            else partial(_farthest, land, aim, ranges)
        )
        own = _aimed(land, scalar)
        point = polish(own, z[row], reach=0.25)
        assert point
        found.append(run.settle(point, own))
        if archive.violation.min():
            break  # nothing is feasible, so there is no front


def scaled(land: Landscape, objectives: FloatArray) -> FloatArray:
    """Return objectives in which distance means something: β is flattened where all or none fail."""
    risks = [isinstance(each, FailureProbability) for each in land.space.problem._objectives.values()]
    flattened = np.where(
        objectives > 0, 2 * np.tanh(objectives / 2) + 1e-3 * objectives, np.maximum(objectives, -_SAFEST)
    )
    return np.where(risks, flattened, objectives)


def undominated(values: FloatArray) -> BoolArray:
    kept = np.zeros(len(values), bool)
    left = np.lexsort(values.T[::-1])
    while left.size:
        kept[left[0]] = True
        left = left[(values[left] < values[left[0]]).any(axis=1)]
    return kept


def _dominators(values: FloatArray) -> Any:
    return np.array([(values <= row).all(axis=1).sum() for row in values])


def _leading(archive: Archive) -> tuple[FloatArray, FloatArray]:
    rows = np.flatnonzero(archive.violation <= archive.violation.min())
    values = scaled(archive.land, archive.objectives[rows])
    kept = undominated(values)
    return archive.z[rows[kept]], np.nan_to_num(values[kept], posinf=0)


def _ranges(values: FloatArray) -> FloatArray:
    spans = np.ptp(values, axis=0)
    return np.asarray(np.where(spans > 0, spans, np.abs(values).max(axis=0) + 1e-30))


def _spread(values: FloatArray) -> list[tuple[int, FloatArray]]:
    """Return rows that cover the front, and their values: the ends, then the farthest from those taken."""
    chosen = list(dict.fromkeys(values.argmin(axis=0).tolist()))
    distances = np.min([np.linalg.norm(values - values[row], axis=1) for row in chosen], axis=0)
    while len(chosen) < POINTS * (values.shape[1] - 1) + 3 and distances.max() > 1e-4:
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(values - values[chosen[-1]], axis=1))
    return [(row, values[row]) for row in chosen]


def _aimed(land: Landscape, scalar: Any) -> Landscape:
    land = land.fork()
    land.scalar = scalar
    return land


def _weighted(land: Landscape, weights: FloatArray, objectives: FloatArray) -> FloatArray:
    return scaled(land, objectives) @ weights


def _farthest(land: Landscape, aim: FloatArray, ranges: FloatArray, objectives: FloatArray) -> FloatArray:
    """Return the smoothed greatest excess over the aim. Its least is on the front, concave or not."""
    excess = scaled(land, objectives) / ranges - aim
    return np.asarray(_SOFTNESS * np.logaddexp.reduce(excess / _SOFTNESS, axis=1))
