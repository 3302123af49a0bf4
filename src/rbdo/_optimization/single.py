"""One objective: search, then settle each optimum that might still be the cheapest."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rbdo._arrays import FloatArray
from rbdo._errors import BudgetSpent
from rbdo._optimization import discrete, search
from rbdo._optimization.archive import Archive
from rbdo._optimization.judge import Judge
from rbdo._optimization.landscape import FINAL, Landscape
from rbdo._optimization.polish import Point, polish
from rbdo._optimization.record import Record
from rbdo._optimization.settle import Outcome, Settler
from rbdo._problem.objectives import Moment

_MISLED = 0.35  # a gap in β from which the search is run again on the corrected index
_MOST_BASINS, _MOST_CHOICES = 4, 60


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
        near = event in land.risks or min(rough[0], found[event].beta) < land.aims[event] + 1.5
        if near and abs(gap := found[event].beta - float(rough[0])) < 10:
            land.shifts[event] = gap
    return land


def minimize(run: Run) -> Outcome:
    """Return the best outcome."""
    best = None
    for _ in range(3):
        found, misled = _choose(run, _optima(run))
        improved = best is None or found.rank < best.rank
        best = found if best is None or improved else best
        if run.local or run.cut_short or not misled or not improved:
            break
        run.land, run.start, run.algorithm = _shifted(run.land, best), best.point.z, None
    assert best
    return best


def _optima(run: Run) -> list[Point]:
    land, job = run.land, run.land.space.job
    job.tell("searching")
    archive = Archive(land, run.record)
    try:
        with job.share(0.6):
            if run.local and run.start is not None:
                archive.screen(8, run.start) if land.space.problem._constraints else None
                found = [polish(land, run.start)]
                return [each for each in found if each]
            kind = (
                search.basins if land.cube.free.any() and (land.cube.levels <= 1).all() else discrete.choices
            )
            return kind(archive, run.algorithm, run.start, run.effort)
    except BudgetSpent:
        if run.record.best is None:
            raise
        run.cut_short = True
        return [run.record.best]


def _choose(run: Run, optima: list[Point]) -> tuple[Outcome, bool]:
    """Settle the best optimum, and then any that the error of the rough index may have wronged.

    Also say whether that error was large enough to have misled the search.
    """
    land, first = run.land, len(run.outcomes)
    best = run.settle(optima[0])
    waiting = [each for each in optima[1:] if np.isfinite(each.cost) and not _breaks_constraint(land, each)]
    count = len(land.aims)
    low, high = dict.fromkeys(land.events, 0.0), dict.fromkeys(land.events, 0.0)
    for _ in range(_MOST_CHOICES if (land.cube.levels > 1).any() else _MOST_BASINS):
        for outcome in run.outcomes[first:]:
            for event, gap in outcome.gaps.items():
                low[event], high[event] = (
                    min(low[event], gap - land.shifts[event]),
                    max(high[event], gap - land.shifts[event]),
                )
        exact = land.method_betas and not run.judges[-1].fresh
        hope = {
            event: 0.0 if exact else 0.1 + high[event] + (high[event] - low[event]) / 2
            for event in land.events
        }
        luck = np.array([hope[event] for event in land.aims])

        def least_cost(
            point: Point, luck: FloatArray = luck, bonus: float = sum(hope[name] for name in land.risks)
        ) -> float:
            return (
                point.cost
                - bonus
                - sum(price * luck[row] for row, price in point.prices.items() if row < count)
            )

        bar = best.cost - 1e-9 * abs(best.cost) if best.verdict == "holds" else np.inf
        waiting = [
            each
            for each in waiting
            if (each.margins[:count] + luck >= -1e-4).all() and least_cost(each) < bar
        ]
        if not waiting:
            break
        # While nothing holds, try what should hold by the gaps seen so far; after that, the cheapest.
        fear = np.array([low[event] for event in land.aims]) * (best.verdict != "holds")
        waiting.sort(
            key=lambda each: (not each.prices and bool((each.margins[:count] + fear < 0).any()), each.cost)
        )
        other = run.settle(waiting.pop(0), rival=best if best.verdict == "holds" else None)
        best = min(best, other, key=lambda each: each.rank)
    widest = max([abs(gap) for gap in (*low.values(), *high.values())], default=0)
    several = len(optima) > 1 or best.verdict != "holds"
    return best, (widest > _MISLED and several and bool(land.aims)) or (
        best.verdict == "fails" and not optima[0].violation
    )


def _breaks_constraint(land: Landscape, point: Point) -> bool:
    return bool((point.margins[len(land.aims) : len(land.rows)] < -1e-9).any())
