"""Making the landscape agree with a judge."""

import math

from rbdo._optimization.frozen import Frozen, freeze
from rbdo._optimization.judge import Judge
from rbdo._optimization.landscape import Landscape
from rbdo._optimization.outcome import Outcome
from rbdo._reliability.design_points import hazard

NEAR_ACTIVE = 1.5  # in β

_SMALL_GAP = 0.006  # up to this gap in β, the rough index is trusted for the slope
_PINNED_GAP = 0.05


class Correction:
    """Shifts each judged event's rough index, and where that would leave its slope wrong, freezes samples."""

    def __init__(self, land: Landscape, judge: Judge, levels: dict[str, float]) -> None:
        self.land, self.judge, self.levels = land, judge, levels
        self._leaps = dict.fromkeys(land.events, 0.25)

    def learn(self, outcome: Outcome, may_trust: bool) -> None:
        land, point = self.land, outcome.point
        judged = [event for event in land.events if event in outcome.assessment.estimates]
        rough = {event: point.betas[event] - land.shifts[event] for event in judged}
        anew = land.rough(
            [event for event in judged if event in land.frozen], land.cube.designs(point.z[None])
        )
        rough |= {event: float(beta[0]) for event, beta in anew.items()}
        land.guarded = [event for event in land.guarded if event not in judged]
        for event in judged:
            earlier, beta = land.frozen.pop(event, []), outcome.beta(event)
            foretold, level = rough[event] + land.shifts[event], self.levels.get(event, beta)
            # Far from active, the rough index is at its worst and does not matter.
            if not land.space.columns(event) or (beta > level + NEAR_ACTIVE and foretold > level + 0.1):
                continue
            if not math.isfinite(beta):
                self._leap(event, foretold, math.copysign(1, beta))
                continue
            land.shifts[event] = beta - rough[event]
            if self.judge.samples and not (may_trust and self._slope_is_sound(outcome, event)):
                self._freeze(outcome, event, earlier)

    def _leap(self, event: str, foretold: float, side: float) -> None:
        """None failed, or all did, so only the side is known: feel the way there in doubling steps."""
        if event in self.levels and (foretold - self.levels[event]) * side < 0.1:
            self.land.shifts[event] += side * self._leaps[event] + self.levels[event] - foretold
            self._leaps[event] *= 2

    def _slope_is_sound(self, outcome: Outcome, event: str) -> bool:
        land, point = self.land, outcome.point
        if event in land.risks or len(land.space.members([event])) > 1:
            return False
        # Where as many rows are active as variables are free, the levels alone fix the design.
        z = point.z[land.cube.free]
        pinned = sum(price > 0 for price in point.prices.values()) >= ((z > 0) & (z < 1)).sum() > 0
        noise = outcome.error(event) / hazard(outcome.beta(event)) / 2
        return bool(abs(land.shifts[event]) < _SMALL_GAP + noise + _PINNED_GAP * pinned)

    def _freeze(self, outcome: Outcome, event: str, earlier: list[Frozen]) -> None:
        land = self.land
        finding = self.judge.finding(outcome.assessment, land.cube.design(outcome.point.z), event)
        if frozen := freeze(finding, outcome.beta(event)):
            # Other worst cases of the intervals stay, or the design would swing between them.
            land.frozen[event] = [frozen, *[each for each in earlier if self._differ(each, frozen)][:2]]
            if event in self.levels and abs(land.shifts[event]) < NEAR_ACTIVE:
                land.guarded.append(event)

    def _differ(self, a: Frozen, b: Frozen) -> bool:
        boxes = self.land.space.inputs.intervals.items()
        return any(
            abs(a.parameters[key] - b.parameters[key]) > (box.high - box.low) / 2 for key, box in boxes
        )
