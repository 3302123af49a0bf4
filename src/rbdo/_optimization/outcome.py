"""A design that was judged."""

import math
from dataclasses import dataclass, field

from rbdo._optimization.judge import Verdict
from rbdo._optimization.moments import Measure
from rbdo._optimization.point import Point
from rbdo._reliability import intervals
from rbdo._reliability.assessment import Assessment


@dataclass
class Outcome:
    """`cost` is by the judge's estimates, and `gaps` is the judge's β less the rough index's."""

    point: Point
    assessment: Assessment
    verdict: Verdict
    cost: float
    shortfall: float
    whole: bool  # whether every event was judged
    forecast: float = math.nan  # the settled cost, as the first judgement foretold it
    gaps: dict[str, float] = field(default_factory=dict)
    measures: dict[str, Measure] = field(default_factory=dict)  # of each mean or deviation, on fresh samples
    misjudged: bool = False  # whether those disagree with the search

    @property
    def rank(self) -> tuple[float, ...]:
        return ("holds", "undecided", "fails").index(self.verdict), self.shortfall, self.cost

    def beta(self, event: str) -> float:
        return self.assessment.estimates[event].beta

    def error(self, event: str) -> float:
        """Return the half-width of the judge's interval, over pf."""
        estimate = self.assessment.estimates[event]
        if not (estimate.interval and estimate.pf):
            return 0.0
        return min(intervals.half_width(estimate.pf, estimate.interval), 0.5)
