"""The best design so far, for a job that is stopped, and the history of how it was reached."""

import math

from scipy.special import ndtr

from rbdo._optimization.landscape import Landscape
from rbdo._optimization.point import Point
from rbdo._results.result import Step


class Record:
    def __init__(self, land: Landscape) -> None:
        self.land = land
        self.best: Point | None = None
        self.steps: list[Step] = []

    def offer(self, stage: str, point: Point) -> None:
        """Note the point if it is the best yet by the search's own estimate."""
        if self.best is None or point.rank < self.best.rank:
            self.best = point
            self.note(stage, point, point.cost, not point.violation)

    def note(self, stage: str, point: Point, cost: float, feasible: bool) -> None:
        land = self.land
        if math.isfinite(cost) and len(land.space.problem._objectives) == 1:
            shown = float(ndtr(cost)) if land.risks else cost
            self.steps.append(Step(stage, land.space.job.calls, land.cube.design(point.z), shown, feasible))
