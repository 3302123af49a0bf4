"""Check, then correct: from an optimum of the rough index to one that a judge accepts."""

import math

import numpy as np

from rbdo._arrays import FloatArray
from rbdo._optimization.correction import NEAR_ACTIVE, Correction
from rbdo._optimization.judge import Judge
from rbdo._optimization.landscape import FINAL, Landscape
from rbdo._optimization.outcome import Outcome
from rbdo._optimization.point import Point
from rbdo._optimization.polish import polish
from rbdo._optimization.record import Record
from rbdo._optimization.safety import AT_TARGET, Safety
from rbdo._reliability.design_points import hazard

_ROUNDS = 14
_WORTH = 1e-3  # the share of the cost that another basin must promise to save
_FROZEN_REACH = 0.2


class Settler:
    """Judges a design, corrects the landscape by what was found, polishes, and judges again.

    Until a design is expected to pass, only the events near their targets are judged.
    """

    def __init__(self, land: Landscape, judge: Judge, record: Record, outcomes: list[Outcome]) -> None:
        self.land, self.judge, self.record, self.outcomes = land.fork(), judge, record, outcomes
        problem = land.space.problem
        self.safety = Safety(problem, relative=len(problem._objectives) == 1 and not land.risks)
        self.levels = self.safety.levels
        self.correction = Correction(self.land, judge, self.levels)
        self.moves = bool(land.cube.free.any())
        self.reach = 1.0
        self._last_step: FloatArray = np.zeros(len(land.cube.names))

    def settle(self, point: Point, rival: Outcome | None = None) -> Outcome:
        """Return the best outcome that was judged in full, or the `rival` once it is clear that it wins."""
        whole: list[Outcome] = []
        forecast = math.nan
        expected = not (self.moves and self._steering(point))
        for round_ in range(_ROUNDS):
            outcome = self._judged(point, whole=expected or round_ >= _ROUNDS - 2, fine=round_ > 0)
            outcome.forecast = forecast = forecast if round_ else self._forecast(outcome)
            if rival and not round_ and forecast > rival.forecast - _WORTH * abs(rival.forecast):
                return rival
            whole += [outcome] * outcome.whole
            if outcome.whole and outcome.verdict == "holds" and self._as_foretold(outcome, round_):
                if self.land.risks:  # sampled costs differ by chance, and the last is the best founded
                    return outcome
                break
            point = self._corrected(outcome, round_)
            if rival and self.moves and self._beaten(outcome, point, rival):
                return rival
            if not self._stuck(outcome, point, round_):
                expected = self._nearly_there(outcome, point)
                self._adapt_reach(point.z - outcome.point.z, round_)
            elif not outcome.whole:
                expected = True
            elif outcome.verdict == "undecided" and self.safety.finer > 0.1:
                self.safety.finer /= 4
            else:
                break
        return min(whole, key=lambda each: each.rank)

    def _steering(self, point: Point) -> list[str]:
        """Return the events whose β decides where the design lies."""
        return [*self.safety.priced(point), *self.land.risks]

    def _forecast(self, outcome: Outcome) -> float:
        """Return the cost at the targets to first order, or NaN where that would be a poor guide."""
        prices = self.safety.priced(outcome.point)
        if not prices or self.land.risks or self.land.cube.has_choices:
            return math.nan
        short = {event: self.levels[event] - outcome.beta(event) for event in prices}
        if max(map(abs, short.values())) > 1:
            return math.nan
        return outcome.cost + sum(price * short[event] for event, price in prices.items())

    def _on_guard(self, point: Point) -> bool:
        """Whether it is the rough index's guard, and no target, that holds the design back."""
        priced = any(row >= len(self.land.rows) for row in point.prices)
        return priced or bool(self.land.guarded and not point.prices)  # a guard that jumps has no price

    def _judged(self, point: Point, whole: bool, fine: bool) -> Outcome:
        land, every = self.land, self.land.space.problem._events
        above = {event: point.betas[event] - level for event, level in self.levels.items()}
        near = tuple(event for event in land.events if event in land.risks or above[event] < NEAR_ACTIVE)
        tight = [event for event in above if fine and self.moves and abs(above[event]) < AT_TARGET]
        events = every if whole or not near else near
        found = self.judge(land.cube.design(point.z), events, self.safety.accuracy(point), tight, land.risks)
        verdict, shortfall = self.judge.verdict(found.estimates)
        if point.broken(land) or not math.isfinite(point.cost):
            verdict, shortfall = "fails", shortfall + point.violation
        outcome = Outcome(point, found, verdict, point.cost, shortfall, whole=events == every)
        if land.risks and math.isfinite(point.cost):
            betas = {name: np.clip([outcome.beta(name)], -40, 40) for name in land.risks}
            outcome.cost = float(land.scalar(land.objectives(land.cube.designs(point.z[None]), betas))[0])
        if not land.frozen:
            errors = {event: outcome.beta(event) - point.betas[event] for event in near}
            outcome.gaps = {
                event: each + land.shifts[event] for event, each in errors.items() if abs(each) < 10
            }
        self.outcomes.append(outcome)
        self.record.note(self.judge.stage, point, outcome.cost, verdict == "holds")
        return outcome

    def _corrected(self, outcome: Outcome, round_: int) -> Point:
        if not self.moves:
            return outcome.point
        land = self.land
        for event in self.levels.keys() & outcome.assessment.estimates.keys():
            land.aims[event] = self.levels[event] + self.safety.margin(
                outcome, event, round_, self.judge.fresh
            )
        hindered = self._on_guard(outcome.point) and outcome.verdict == "holds"
        self.correction.learn(outcome, may_trust=round_ < 2)
        if hindered:
            land.guarded = []  # it warned of a failure that is not there
        if land.frozen:
            self.reach = min(self.reach, _FROZEN_REACH)
        return polish(land, outcome.point.z, reach=self.reach, care=FINAL) or outcome.point

    def _as_foretold(self, outcome: Outcome, round_: int) -> bool:
        """Whether the judge found what the landscape foretold, so that no cheaper design is near."""
        land, point = self.land, outcome.point
        if not self.moves:
            return True
        if self._on_guard(point):
            return False
        events = self._steering(point)
        if not round_:
            if events and self.judge.samples:
                return False  # its slope has not been tested yet
            # A margin with no slope has no price, yet it is active if the judge finds it near its target.
            events += [
                e for e, level in self.levels.items() if outcome.beta(e) < level + 0.5 < point.betas[e]
            ]
        for event in events:
            if (beta := outcome.beta(event)) == math.inf:
                if event in land.risks or not land.space.columns(event):
                    continue
                return False
            noise = (2 * outcome.error(event) + 2e-3 * self.judge.samples) / hazard(max(beta, 0))
            room = self.safety.margin(outcome, event, round_, self.judge.fresh) if event in self.levels else 0
            if abs(beta - point.betas[event]) > max(noise, room, 2e-4) * (1 + round_ / 3):
                return False
        return True

    def _nearly_there(self, outcome: Outcome, moved: Point) -> bool:
        """Whether the correction was small and sure enough for the corrected design to be the last."""
        if self.reach < 1 and self._at_reach(moved.z - outcome.point.z):
            return False
        for event in self._steering(moved):
            if event not in outcome.assessment.estimates:
                return False
            if (
                (0.03 if event in self.land.risks else 0.25)
                < abs(moved.betas[event] - outcome.beta(event))
                < math.inf
            ):
                return False
            if (
                self.judge.fresh
                and event in self.levels
                and outcome.error(event) > 2 * self.safety.accuracy(moved)
            ):
                return False
        return True

    def _stuck(self, outcome: Outcome, moved: Point, round_: int) -> bool:
        """Whether the design stayed where it was, or is infeasible and has stopped getting closer."""
        point, judged = outcome.point, outcome.assessment.estimates
        if not np.abs(moved.z - point.z).max() > 1e-7:
            return True
        short = max((aim - outcome.beta(e) for e, aim in self.land.aims.items() if e in judged), default=0)
        return bool(
            round_ and point.violation and moved.violation > max(min(short, point.violation + 10) - 2e-3, 0)
        )

    def _beaten(self, outcome: Outcome, moved: Point, rival: Outcome) -> bool:
        apart = np.abs(moved.z - rival.point.z)
        if apart.max() < 0.02 and not apart[~self.land.cube.free].any():
            return True
        doubt = abs(moved.cost - outcome.cost) / 3
        return self._nearly_there(outcome, moved) and moved.cost - doubt > rival.cost

    def _at_reach(self, step: FloatArray) -> bool:
        return bool(np.abs(step).max() > 0.99 * self.reach)

    def _adapt_reach(self, step: FloatArray, round_: int) -> None:
        """Shorten the reach if the design swings to and fro, and lengthen it if it presses on."""
        length, onward = float(np.abs(step).max()), step @ self._last_step
        if onward < 0 and round_ >= 2 and length > np.abs(self._last_step).max() / 2:
            self.reach = length / 2
        elif onward > 0 and self._at_reach(step):
            self.reach *= 2
        self._last_step = step
