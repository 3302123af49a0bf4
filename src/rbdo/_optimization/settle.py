"""Check, then correct: from an optimum of the rough index to one that a judge accepts."""

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from scipy.special import ndtri

from rbdo._arrays import FloatArray
from rbdo._optimization.frozen import freeze
from rbdo._optimization.judge import Judge
from rbdo._optimization.landscape import FINAL, Landscape
from rbdo._optimization.point import SLACK, Point
from rbdo._optimization.polish import polish
from rbdo._optimization.record import Record
from rbdo._reliability import intervals
from rbdo._reliability.assessment import Assessment
from rbdo._reliability.design_points import hazard

Verdict = Literal["holds", "undecided", "fails"]

_ROUNDS = 14
_SAFETY_COST = 8e-4  # the share of the cost that the safety margin should stay within
_FINEST, _COARSEST = 0.002, 0.01  # half-widths of the check, over pf
_SMALL_GAP = 0.006  # up to this gap in β, the rough index is trusted for the slope
_NEAR = 1.5


@dataclass
class Outcome:
    """A design that was judged. `gaps` is the judge's β less the rough index's, and `cost` is the judge's."""

    point: Point
    assessment: Assessment
    verdict: Verdict
    cost: float
    shortfall: float
    whole: bool  # whether every event was judged
    gaps: dict[str, float] = field(default_factory=dict)

    @property
    def rank(self) -> tuple[float, ...]:
        return ("holds", "undecided", "fails").index(self.verdict), self.shortfall, self.cost


class Settler:
    """Judges a design, corrects the landscape by what was found, polishes, and judges again."""

    def __init__(self, land: Landscape, judge: Judge, record: Record, outcomes: list[Outcome]) -> None:
        self.land, self.judge, self.record, self.outcomes = land.fork(), judge, record, outcomes
        self.targets = land.space.problem._targets
        self.levels = {event: -float(ndtri(pf)) for event, pf in self.targets.items()}
        self.reach = 1.0
        self.finer = 1.0  # tightens the check where it cannot decide and the design cannot move
        self.leaps = dict.fromkeys(land.events, 0.25)

    def settle(self, point: Point, rival: Outcome | None = None) -> Outcome:
        """Return the best outcome that was judged in full, or the `rival` once it is clear that it wins."""
        land, own = self.land, list[Outcome]()
        moves = bool(land.cube.free.any())
        last_step: FloatArray = np.zeros(len(point.z))
        expected = not moves or not (land.risks or self._priced(point))  # whether this design should pass
        for round_ in range(_ROUNDS):
            outcome = self._judged(point, whole=expected or round_ >= _ROUNDS - 2, fine=round_ > 0)
            own.append(outcome)
            if outcome.whole and outcome.verdict == "holds" and (not moves or self._tight(outcome, round_)):
                break
            moved = self._corrected(outcome, round_) if moves else point
            step = moved.z - point.z
            if rival and moves and self._beaten(outcome, moved, rival):
                return rival
            if not np.abs(step).max() > 1e-7 or (
                moved.violation and point.violation and round_ and self._level(outcome, moved)
            ):
                if outcome.whole and (outcome.verdict != "undecided" or self.finer < 0.1):
                    break
                self.finer /= 4 if outcome.whole else 1
                expected = True
            else:
                if step @ last_step < 0 and round_ >= 2 and np.abs(step).max() > np.abs(last_step).max() / 2:
                    self.reach = float(np.abs(step).max()) / 2  # it swings to and fro
                expected = self._close(outcome, moved)
                if step @ last_step > 0 and np.abs(step).max() > 0.99 * self.reach:
                    self.reach *= 2
                last_step = step
            point = moved
        held = [each for each in own if each.whole]
        # Costs that rest on sampling differ by chance, and the last is the best founded.
        return (
            held[-1]
            if held[-1].verdict == "holds" and land.risks and round_ < _ROUNDS - 1
            else min(held, key=lambda each: each.rank)
        )

    def _beaten(self, outcome: Outcome, moved: Point, rival: Outcome) -> bool:
        if np.abs(moved.z - rival.point.z).max() < 0.02 and np.array_equal(
            *(each.z[~self.land.cube.free] for each in (moved, rival.point))
        ):
            return True
        return self._close(outcome, moved) and moved.cost - abs(moved.cost - outcome.cost) / 3 > rival.cost

    def _priced(self, point: Point) -> dict[str, float]:
        names = list(self.targets)
        return {names[row]: price for row, price in point.prices.items() if row < len(names) and price > 0}

    def _accuracy(self, point: Point) -> float:
        """Return a half-width whose safety margin costs next to nothing."""
        rate = sum(price / hazard(self.levels[event]) for event, price in self._priced(point).items())
        scale = 1.0 if self.land.risks or len(self.land.space.problem._objectives) > 1 else abs(point.cost)
        wanted = _SAFETY_COST * scale / (2.4 * rate) if rate else _COARSEST
        odds = min(
            [1.0, *((1 - pf) / pf for pf in self.targets.values())]
        )  # where most may fail, β is touchier
        return min(max(wanted, _FINEST), _COARSEST) * max(odds, 0.1) * self.finer

    def _judged(self, point: Point, whole: bool, fine: bool) -> Outcome:
        land = self.land
        gaps = {event: point.betas[event] - level for event, level in self.levels.items()}
        near = [event for event in land.events if event in land.risks or gaps[event] < _NEAR]
        events = land.space.problem._events if whole or not near else tuple(near)
        tight = [event for event in gaps if fine and abs(gaps[event]) < 0.2 and land.cube.free.any()]
        found = self.judge(land.cube.design(point.z), events, self._accuracy(point), tight, land.risks)
        verdict, shortfall = self.judge.verdict(found.estimates)
        if point.broken(land) or not math.isfinite(point.cost):
            verdict, shortfall = "fails", shortfall + point.violation
        cost = point.cost
        if land.risks and math.isfinite(cost):
            betas = {name: np.clip([found.estimates[name].beta], -40, 40) for name in land.risks}
            cost = float(land.scalar(land.objectives(land.cube.designs(point.z[None]), betas, 8192))[0])
        outcome = Outcome(
            point, found, verdict, cost, shortfall, len(events) == len(land.space.problem._events)
        )
        if not land.frozen:
            outcome.gaps = {
                event: found.estimates[event].beta - point.betas[event] + land.shifts[event]
                for event in near
                if abs(found.estimates[event].beta - point.betas[event]) < 10
            }
        self.outcomes.append(outcome)
        self.record.note(self.judge.stage, point, cost, verdict == "holds")
        return outcome

    def _error(self, outcome: Outcome, event: str) -> float:
        """Return the half-width of the judge's interval, over pf."""
        estimate = outcome.assessment.estimates[event]
        return (
            min(intervals.half_width(estimate.pf, estimate.interval), 0.5)
            if estimate.interval and estimate.pf
            else 0.0
        )

    def _margin(self, outcome: Outcome, event: str, round_: int) -> float:
        """Return how far above its target to aim an event, in β, so that the next verdict holds."""
        error, rate = self._error(outcome, event), hazard(self.levels[event])
        if not self.judge.fresh:
            return 2 * SLACK + (0.3 * error / rate + 2 * SLACK) * (1 + round_ / 2)
        accuracy = self._accuracy(outcome.point)
        if round_ and abs(outcome.point.betas[event] - self.levels[event]) < 0.2:
            accuracy = max(accuracy, error)
        # Room for the next interval, and for the errors of this estimate and the next, at each active target.
        luck = -float(ndtri(0.03 / max(len(self._priced(outcome.point)), 1)))
        return math.log1p(accuracy * (1 + 0.66 * luck) * (1 + max(round_ - 4, 0) / 2)) / rate

    def _tight(self, outcome: Outcome, round_: int) -> bool:
        """Whether the judge found what the landscape foretold, so that no cheaper design is near."""
        land, point = self.land, outcome.point
        if not round_ and (land.risks or self._priced(point)) and self.judge.samples:
            return False
        found = outcome.assessment.estimates
        # A margin with no slope has no price, yet it is active if the judge finds it near its target.
        cliffs = [
            event
            for event, level in self.levels.items()
            if found[event].beta < level + 0.5 < point.betas[event]
        ]
        for event in [*self._priced(point), *land.risks, *(cliffs if not round_ else [])]:
            estimate = found[event]
            if not estimate.pf and (event in land.risks or not land.space.columns(event)):
                continue
            noise = (2 * self._error(outcome, event) + 2e-3 * self.judge.samples) / hazard(
                max(estimate.beta, 0) if estimate.pf else 3
            )
            room = self._margin(outcome, event, round_) if event in self.levels else 0.0
            if abs(estimate.beta - point.betas[event]) > max(noise, room, 2e-4) * (1 + round_ / 3):
                return False
        return True

    def _close(self, outcome: Outcome, moved: Point) -> bool:
        """Whether the correction was small enough for the corrected design to be the last."""
        if self.reach < 1 and np.abs(moved.z - outcome.point.z).max() > 0.99 * self.reach:
            return False
        for event in {*self._priced(moved), *self.land.risks}:
            estimate = outcome.assessment.estimates.get(event)
            if estimate is None or (
                estimate.pf
                and abs(moved.betas[event] - estimate.beta) > (0.03 if event in self.land.risks else 0.25)
            ):
                return False
            if (
                event in self.levels
                and self._error(outcome, event) > 2 * self._accuracy(moved)
                and self.judge.fresh
            ):
                return False
        return True

    def _level(self, outcome: Outcome, moved: Point) -> bool:
        """Whether an infeasible design has stopped getting closer."""
        found = outcome.assessment.estimates
        worst = max(
            (aim - found[event].beta for event, aim in self.land.aims.items() if event in found), default=0
        )
        return moved.violation > min(worst, outcome.point.violation + 10) - 2e-3

    def _corrected(self, outcome: Outcome, round_: int) -> Point:
        land, point = self.land, outcome.point
        judged = [event for event in land.events if event in outcome.assessment.estimates]
        designs = land.cube.designs(point.z[None])
        stale = [event for event in judged if event in land.frozen]
        rough = {event: point.betas[event] - land.shifts[event] for event in judged}
        rough |= {event: float(beta[0]) for event, beta in land.rough(stale, designs).items()}
        for event in judged:
            if event in self.levels:
                land.aims[event] = self.levels[event] + self._margin(outcome, event, round_)
            self._learn(event, outcome, rough[event], round_)
        if land.frozen:
            self.reach = min(self.reach, 0.2)
        moved = polish(land, point.z, reach=self.reach, care=FINAL)
        assert moved
        return moved

    def _learn(self, event: str, outcome: Outcome, rough: float, round_: int) -> None:
        """Make the landscape agree with the judge at this design."""
        land, estimate = self.land, outcome.assessment.estimates[event]
        beta, level = estimate.beta, self.levels.get(event, estimate.beta)
        earlier = land.frozen.pop(event, [])
        if event in land.guarded:
            land.guarded.remove(event)
        if not land.space.columns(event):
            return
        if not math.isfinite(beta):  # only the side is known, so feel the way there
            now = rough + land.shifts[event]
            if event in self.levels and (now - level) * math.copysign(1, beta) < 0.1:
                land.shifts[event] += math.copysign(self.leaps[event], beta) + level - now
                self.leaps[event] *= 2
            return
        if beta > level + _NEAR and rough + land.shifts[event] > level + 0.1:
            return  # far from active, where the rough index is at its worst and does not matter
        gap = land.shifts[event] = beta - rough
        # Where as many rows are active as variables are free, the levels alone fix the design.
        z = outcome.point.z[land.cube.free]
        pinned = sum(price > 0 for price in outcome.point.prices.values()) >= ((z > 0) & (z < 1)).sum() > 0
        limit = _SMALL_GAP + self._error(outcome, event) / hazard(beta) / 2 + 0.05 * pinned
        trusted = abs(gap) < limit and round_ < 2 and len(land.space.members([event])) == 1
        if (trusted and event not in land.risks) or not self.judge.samples:
            return
        if frozen := freeze(
            self.judge.finding(outcome.assessment, land.cube.design(outcome.point.z), event), beta
        ):
            other_cases = [
                each for each in earlier if not _same_case(each.parameters, frozen.parameters, land)
            ]
            land.frozen[event] = [frozen, *other_cases[:2]]
            if event in self.levels and abs(gap) < _NEAR:
                land.guarded.append(event)


def _same_case(a: dict[str, float], b: dict[str, float], land: Landscape) -> bool:
    """Whether two worst cases of the intervals are much the same."""
    return all(
        abs(a[key] - b[key]) <= (box.high - box.low) / 2 for key, box in land.space.inputs.intervals.items()
    )
