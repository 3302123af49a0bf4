"""How closely to check a design, and how far inside its targets to aim it."""

import math

from scipy.special import ndtri

from rbdo._optimization.outcome import Outcome
from rbdo._optimization.point import SLACK, Point
from rbdo._problem.problem import Problem
from rbdo._reliability.design_points import hazard

AT_TARGET = 0.2  # a β this near its target is estimated to the full accuracy

_COST = 8e-4  # the share of the cost that the safety margin should stay within
_FINEST, _COARSEST = 0.002, 0.01  # half-widths of the check, over pf
_MISS = 0.03  # the chance that a well-aimed design fails its check all the same


class Safety:
    """`levels` are the targets in β. `finer` tightens the check, for a design that cannot move."""

    def __init__(self, problem: Problem, relative: bool) -> None:
        self.levels = {event: -float(ndtri(pf)) for event, pf in problem._targets.items()}
        self.finer = 1.0
        self._relative = relative  # whether the cost has a scale of its own, unlike a β
        # Where most parts may fail, the same share of pf is a larger step in β.
        self._odds = max(min([1.0, *((1 - pf) / pf for pf in problem._targets.values())]), 0.1)

    def priced(self, point: Point) -> dict[str, float]:
        """Return the cost of a unit of β, for each target that has one."""
        names = list(self.levels)
        return {names[row]: price for row, price in point.prices.items() if row < len(names) and price > 0}

    def accuracy(self, point: Point) -> float:
        """Return a half-width whose safety margin costs next to nothing."""
        rate = sum(price / hazard(self.levels[event]) for event, price in self.priced(point).items())
        affordable = _COST * (abs(point.cost) if self._relative else 1.0)
        wanted = affordable / (self._widths(1) * rate) if rate else _COARSEST
        return min(max(wanted, _FINEST), _COARSEST) * self._odds * self.finer

    def margin(self, outcome: Outcome, event: str, round_: int, fresh: bool) -> float:
        """Return how far above its target to aim an event, in β, so that the next verdict holds."""
        error, rate = outcome.error(event), hazard(self.levels[event])
        if not fresh:
            return 2 * SLACK + (0.3 * error / rate + 2 * SLACK) * (1 + round_ / 2)
        accuracy = self.accuracy(outcome.point)
        if round_ and abs(outcome.point.betas[event] - self.levels[event]) < AT_TARGET:
            accuracy = max(accuracy, error)  # the calls did not stretch to it
        widths = self._widths(len(self.priced(outcome.point))) * (1 + max(round_ - 4, 0) / 2)
        return math.log1p(widths * accuracy) / rate

    @staticmethod
    def _widths(active: int) -> float:
        """Return the margin in half-widths: one for the next interval, and more for two estimates' errors."""
        return 1 - math.sqrt(2) / 2.13 * float(ndtri(_MISS / max(active, 1)))  # Student's t, 16 replicates
