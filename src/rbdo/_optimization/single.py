"""One objective: search, then settle each optimum that might still be the cheapest."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rbdo._arrays import FloatArray
from rbdo._errors import BudgetSpent
from rbdo._optimization import discrete, search
from rbdo._optimization.archive import Archive
from rbdo._optimization.correction import NEAR_ACTIVE
from rbdo._optimization.judge import Judge
from rbdo._optimization.landscape import FINAL, Landscape
from rbdo._optimization.outcome import Outcome
from rbdo._optimization.point import Point
from rbdo._optimization.polish import polish
from rbdo._optimization.record import Record
from rbdo._optimization.settle import Settler
from rbdo._problem.objectives import Moment

_MISLED = 0.35  # a gap in β from which the search is run again on the corrected index
_MOST_BASINS, _MOST_CHOICES = 4, 100
_MOST_MISSES = 16
_SEARCHES = 4


@dataclass
class Run:
    """One optimization. Each judge in turn settles the design; `outcomes` are the last one's."""

    land: Landscape
    judges: list[Judge]
    algorithm: Any = None
    start: FloatArray | None = None
    local: bool = False
    effort: float = 1.0
    cut_short: bool = False
    outcomes: list[Outcome] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.record = Record(self.land)

    def settle(self, point: Point, land: Landscape | None = None, rival: Outcome | None = None) -> Outcome:
        land = land or self.land
        if any(isinstance(each, Moment) for each in land.space.problem._objectives.values()):
            point = polish(land, point.z, care=FINAL) or point
        for judge in self.judges:
            settler = Settler(land, judge, self.record, self.outcomes if judge is self.judges[-1] else [])
            outcome = settler.settle(point, rival if judge is self.judges[-1] else None)
            if judge is not self.judges[-1]:
                point = (
                    polish(land := _shifted(land, outcome), outcome.point.z, reach=0.05, care=FINAL) or point
                )
        return outcome


def _shifted(land: Landscape, outcome: Outcome) -> Landscape:
    """Return the landscape, moved to agree with the outcome."""
    land, found = land.fork(), outcome.assessment.estimates
    for event, rough in land.rough(land.events, land.cube.designs(outcome.point.z[None])).items():
        near = event in land.risks or min(rough[0], found[event].beta) < land.aims[event] + NEAR_ACTIVE
        if near and abs(gap := found[event].beta - float(rough[0])) < 10:
            land.shifts[event] = gap
    return land


def minimize(run: Run) -> Outcome:
    """Return the best outcome."""
    best = None
    for left in reversed(range(1 if run.local else _SEARCHES)):
        found, misled = _choose(run, _optima(run), may_return=left > 0)
        news = best is None or found.rank < (*best.rank[:2], best.cost - 2e-3 * abs(best.cost))
        best = found if best is None else min(best, found, key=lambda each: each.rank)
        if run.cut_short or not misled or (run.land.cube.free.any() and not news):
            break
        run.land, run.start, run.algorithm = _shifted(run.land, found), best.point.z, None
    assert best
    return best


def _optima(run: Run) -> list[Point]:
    land, job = run.land, run.land.space.job
    job.tell("searching")
    archive = Archive(land, run.record)
    try:
        with job.share(0.6):
            if run.local and run.start is not None:
                if land.space.problem._constraints:
                    archive.screen(8, run.start)  # to learn their usual sizes
                found = [polish(land, run.start)]
                return [each for each in found if each]
            kind = search.basins if land.cube.free.any() and not land.cube.has_choices else discrete.choices
            return kind(archive, run.algorithm, run.start, run.effort)
    except BudgetSpent:
        if run.record.best is None:
            raise
        run.cut_short = True
        return [run.record.best]


def _choose(run: Run, optima: list[Point], may_return: bool) -> tuple[Outcome, bool]:
    """Settle the best optimum, and then any that the error of the rough index may have wronged.

    Also say whether that error was large enough to have misled the search, which `may_return`.
    """
    land, first, count = run.land, len(run.outcomes), len(run.land.aims)
    best = run.settle(optima[0])
    waiting = [each for each in optima[1:] if np.isfinite(each.cost) and not each.broken(land)]
    if not land.cube.has_choices:  # polishes that stalled are mostly one basin, so two of them will do
        stalled = [each for each in waiting if not each.converged]
        waiting = [each for each in waiting if each.converged] + stalled[:2]
    rivals = any(each.converged for each in waiting)
    moves, misses = land.cube.free.any(), 0
    for _ in range(_MOST_CHOICES if land.cube.has_choices else _MOST_BASINS):
        gaps = _gaps(land, run.outcomes[first:])
        misled = np.abs(gaps[:, :count]).max(initial=0) > _MISLED and (rivals or best.verdict != "holds")
        if (misled and may_return and not moves) or misses >= _MOST_MISSES:
            break
        exact = land.method_betas and not run.judges[-1].fresh
        luck = (0.1 + np.maximum(gaps.max(axis=0), 0) + np.ptp(gaps, axis=0) / 2) * (not exact)
        bar = best.cost - 1e-9 * abs(best.cost) if best.verdict == "holds" else np.inf
        waiting = [each for each in waiting if _least_cost(land, each, luck) < bar]
        if not waiting:
            break
        # First the cheapest of those that should hold by the latest gaps, then those that come nearest.
        short = [
            -(each.margins[:count] + gaps[-1, :count]).min(initial=0) * (not each.prices) for each in waiting
        ]
        chosen = int(np.lexsort(([each.cost for each in waiting], short))[0])
        other = run.settle(waiting.pop(chosen), rival=best if best.verdict == "holds" else None)
        misses = 0 if other.rank < best.rank or moves else misses + 1
        best = min(best, other, key=lambda each: each.rank)
    return best, bool(misled) or (best.verdict == "fails" and not optima[0].violation)


def _gaps(land: Landscape, outcomes: list[Outcome]) -> FloatArray:
    """Return how far the judge was above the search's index, (outcomes, events)."""
    rows = [
        [each.gaps.get(event, shift) - shift for event, shift in land.shifts.items()]
        for each in outcomes
        if each.gaps
    ]
    return np.array(rows or [[0.0] * len(land.events)])


def _least_cost(land: Landscape, point: Point, luck: FloatArray) -> float:
    """Return what the optimum would cost if each event's β were higher by `luck`."""
    count = len(land.aims)
    if (point.margins[:count] + luck[:count] < -1e-4).any():
        return np.inf
    saved = sum(price * luck[row] for row, price in point.prices.items() if row < count)
    return float(point.cost - saved - sum(luck[land.events.index(name)] for name in land.risks))
