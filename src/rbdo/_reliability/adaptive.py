"""The probability of one event to a stated accuracy: the cheap way first, then whatever it takes."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rbdo._arrays import FloatArray
from rbdo._errors import BudgetSpent
from rbdo._reliability import chains, intervals, proposals, refit, sobol
from rbdo._reliability.event import Event
from rbdo._reliability.finding import Finding, certain, complemented, curve, from_tally, warn_short
from rbdo._reliability.goal import Goal
from rbdo._reliability.mixture import Component, Mixture, rescaled
from rbdo._reliability.space import UNDEFINED
from rbdo._reliability.survey import Survey, survey
from rbdo._reliability.tally import Tally, begin, pursue
from rbdo._results.estimate import Estimate

_REFITS = 3
_PATIENCE = 2**17  # a mixture that will do within this many points is not worth improving


def investigate(event: Event, goal: Goal) -> Finding:
    """Estimate the event's probability. It needs an allowance of at least one point."""
    if not event.dimension:
        return certain(event)
    wanted = max(goal.scouts // 4, min(goal.scouts, 1024))
    size = int(min(wanted, max(event.allowance // 8, min(event.allowance, 256))))
    u = sobol.spread_normals(event.case.rng, event.dimension, size)
    history = event.history(u)
    g = history[:, -1]
    if (g <= 0).mean() > 0.9 and event.cost == 1 and event.allowance >= size > 64 and UNDEFINED not in g:
        return complemented(investigate(event.complement(), replace(goal, target=None)))
    return _Inquiry(event, goal, u, history).run()


def sample(event: Event, goal: Goal, components: list[Component], how: str) -> Finding | None:
    """Estimate from a mixture that is known to cover the event. Return None if nothing failed."""
    tally = begin(event, components)
    with suppress(BudgetSpent):
        pursue(tally, goal, math.inf)
    return from_tally(tally, goal, components, how, None) if tally.pf else None


class _Inquiry:
    """Goes on from plain samples `u`. `limit` is the least upper limit so far, should nothing fail."""

    def __init__(self, event: Event, goal: Goal, u: FloatArray, history: FloatArray) -> None:
        self.event, self.goal, self.u, self.history = event, goal, u, history
        self.g = history[:, -1]
        self.pilot = float((self.g <= 0).mean())
        self.steps: list[str] = []
        self._floor = min(goal.negligible / 100, 1e-6)  # an upper limit that is not worth lowering
        self.limit = intervals.of_count(0, len(self.g))[1]

    def run(self) -> Finding:
        event = self.event
        reserve = event.allowance // 2 if math.isfinite(event.allowance) else 0  # for the estimate itself
        event.allowance -= reserve
        scouts = int(min(self.goal.scouts, max(event.allowance // 8, 1)))
        found = survey(event, self.u, self.g, scouts)
        if found.cut_short and self.goal.needed:
            event.case.warn(
                f"the calls ran out while looking for where {event.name!r} fails, so a region may have been "
                "missed. Raise max_calls."
            )
        points = found.points[found.points.beta > 0]
        points = points[points.weights > 1e-5]
        self.steps += [f"{len(points)} design point{'s' * (len(points) > 1)}"] * bool(len(points))
        components = proposals.around(points, self.u[:, self.g <= 0], self.pilot)
        with suppress(BudgetSpent):
            components = proposals.bent(event, components)
            components = self._covering(found, components)
        event.allowance += reserve
        best = self._refined(components) if components else None
        if best is None:
            return Finding(self._from_pilot(found, components), event, components)
        tally, components = best
        return from_tally(tally, self.goal, components, ", ".join(self.steps), found.points)

    def _covering(self, found: Survey, components: list[Component]) -> list[Component]:
        """Add components for the failures that the design points leave out."""
        if components and found.strays.size and self.event.dimension <= 4:
            found.strays = found.strays[:, Mixture(components).weights(found.strays) > 40 * found.rough_pf]
        if self.pilot > 0.02 or (components and found.complete):
            return components
        if not components and not found.strays.size and self._out_of_reach(found):
            return components
        seeds = found.strays if components or found.strays.size else self._descend()
        if not seeds.size:
            return components
        self.steps.append("chains into regions with no design point")
        more = self._fitted(seeds[:, np.argsort((seeds**2).sum(axis=0))])
        return rescaled(components, 0.4) + rescaled(more, 0.6)

    def _out_of_reach(self, found: Survey) -> bool:
        """Bound pf by the probability of the scouts' least margins, and say whether that will do."""
        event = self.event
        if event.level or not 0 < found.least < self.g.min():
            return False
        event.level = found.least
        try:
            wider = investigate(event, Goal(0.2, scouts=256, needed=False)).estimate
        finally:
            event.level = 0.0
        if wider.pf and wider.interval:
            self.limit = min(self.limit, wider.interval[1])
        return self.limit <= self._floor

    def _descend(self) -> FloatArray:
        """Follow the margin down by subset simulation. Return failing points, or lower the upper limit."""
        size = max(self.goal.scouts // 8, 128)
        patience = 4 / self.goal.negligible
        u, g = self.u[:, :size], self.g[:size]
        end = chains.descend(self.event, u, g, 0.1, self._floor, min(patience, 20 * size))
        if end.arrived:
            self.steps.append("subset simulation")
            return end.u
        self.limit = min(self.limit, end.interval[1])
        tried, rng = len(self.g), self.event.case.rng
        while self.limit > self.goal.negligible:  # a plateau gives no lead, so only plain samples can tell
            count = int(min(2**17 // self.event.dimension, 2**14, max(self.event.allowance, 1)))
            u = rng.standard_normal((self.event.dimension, count))
            if (failed := self.event(u) <= 0).any():
                return u[:, failed]
            tried += count
            self.limit = min(self.limit, intervals.of_count(0, tried)[1])
        return u[:, :0]

    def _fitted(self, seeds: FloatArray) -> list[Component]:
        k = self.event.dimension
        steps = min(16 + 2 * k, 120)
        count = int(min(384 + 12 * k, 1536, self.event.allowance // steps))
        if count < 32:
            raise BudgetSpent
        u = chains.settle(self.event, seeds, count, steps)
        return refit.fitted(u, np.ones(count), self.event.case.rng)

    def _refined(self, components: list[Component]) -> tuple[Tally, list[Component]] | None:
        """Sample, and refit the mixture to the failures for as long as that is quicker than sampling on."""
        best: tuple[Tally, list[Component]] | None = None
        with suppress(BudgetSpent):
            for refits in range(_REFITS + 1):
                tally = begin(self.event, components)
                done = pursue(tally, self.goal, _PATIENCE * 2**refits)
                # A mixture that misses heavy points looks better than it is, so the later one gets the doubt.
                if tally.pf and (done or best is None or _waste(tally) < 4 * _waste(best[0])):
                    best = tally, components
                if done or refits == _REFITS or 4 * tally.next_points > self.event.allowance:
                    break
                old = sorted(components, key=lambda each: -each.share)[:24]
                components = rescaled(self._improved(tally, components), 0.85) + rescaled(old, 0.15)
                self.steps += ["a mixture refitted to the failures"] * (refits == 0)
            if best:
                pursue(best[0], self.goal, math.inf)
        return best

    def _improved(self, tally: Tally, components: list[Component]) -> list[Component]:
        rng = self.event.case.rng
        u, weights = tally.failures()
        if not len(weights):
            seeds = self._descend()
            return self._fitted(seeds) if seeds.size else components
        weights = weights / weights.max()
        if weights.sum() ** 2 / (weights @ weights) > 100 + 5 * len(u):
            return refit.fitted(u, weights, rng)
        chances = np.sqrt(weights)
        return self._fitted(u[:, rng.choice(len(weights), 1536, p=chances / chances.sum())])

    def _from_pilot(self, found: Survey, components: list[Component]) -> Estimate:
        """Return what the plain samples alone can say."""
        event, n = self.event, len(self.g)
        failures = int((self.g <= 0).sum())
        ends = intervals.of_count(failures, n)
        how = f"{n:,} plain samples"
        if not (found.strays.size or failures):
            ends = (0.0, self.limit)
        if not (components or found.strays.size or failures):
            how = f"no failure in {event.spent:,} points, out to {found.widest:.1f} times the scatter"
        if failures or ends[1] > self.goal.negligible:
            warn_short(event, self.goal, failures / n, ends)
        undefined = self.g == UNDEFINED
        example = self.u[:, undefined.argmax()] if undefined.any() else None
        return Estimate(
            failures / n,
            interval=(ends[0], ends[1] + event.unseen),
            bounds=event.undefined_bounds(failures / n, undefined.mean(), example),
            curve=curve(event, (self.history <= 0).mean(axis=0)),
            how=how,
        )


def _waste(tally: Tally) -> float:
    return tally.error**2 * tally.points
