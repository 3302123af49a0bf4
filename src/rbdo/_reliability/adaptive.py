"""The probability of one event to a stated accuracy: the cheap way first, then whatever it takes."""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtri

from rbdo._arrays import FloatArray
from rbdo._errors import BudgetSpent
from rbdo._reliability import chains, intervals, refit, sobol
from rbdo._reliability.design_points import DesignPoints, curvatures, hazard
from rbdo._reliability.event import Event
from rbdo._reliability.goal import Goal
from rbdo._reliability.mixture import Component, Mixture, rescaled
from rbdo._reliability.space import UNDEFINED
from rbdo._reliability.survey import Survey, survey
from rbdo._reliability.tally import REPLICATES, Tally
from rbdo._results.estimate import Estimate

_REFITS = 3
_MOST_CURVED = 60  # variables up to which a Hessian is worth its points
_PATIENCE = 2**17  # a mixture that will do within this many points is not worth improving


@dataclass
class Finding:
    """An estimate, and the mixture that covers the event's failures (or, if `flipped`, its survivals)."""

    estimate: Estimate
    event: Event
    components: list[Component] = field(default_factory=list)


def investigate(event: Event, goal: Goal) -> Finding:
    """Estimate the event's probability. It needs an allowance of at least one point."""
    if not event.dimension:
        return _certain(event)
    size = int(
        min(
            max(goal.scouts // 4, min(goal.scouts, 1024)),
            max(event.allowance // 8, min(event.allowance, 256)),
        )
    )
    u = sobol.spread_normals(event.case.rng, event.dimension, size)
    history = event.history(u)
    g = history[:, -1]
    if (g <= 0).mean() > 0.9 and event.cost == 1 and not (g == UNDEFINED).any():
        return _complement(investigate(event.complement(), replace(goal, target=None)))
    return _Inquiry(event, goal, u, history).run()


def sample(event: Event, goal: Goal, components: list[Component], how: str) -> Finding | None:
    """Estimate from a mixture that is known to cover the event. Return None if nothing failed."""
    tally = _tally(event, components)
    with suppress(BudgetSpent):
        _pursue(tally, goal, math.inf)
    return _finding(tally, goal, components, how, None) if tally.pf else None


class _Inquiry:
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
        components = self._around(found.points)
        with suppress(BudgetSpent):
            components = self._bent(components)
            components = self._covering(found, components)
        event.allowance += reserve
        best = self._refined(components) if components else None
        if best is None:
            return Finding(self._from_pilot(found, components), event, components)
        tally, components = best
        return _finding(tally, self.goal, components, ", ".join(self.steps), found.points)

    def _around(self, points: DesignPoints) -> list[Component]:
        """Return unit normals at the design points, and at the origin too where failure is common."""
        points = points[points.beta > 0]
        points = points[points.weights > 1e-5]
        components = [
            Component.round(weight**0.8, u, u) for weight, u in zip(points.weights, points.u.T, strict=True)
        ]
        if components:
            self.steps.append(f"{len(points)} design point{'s' * (len(points) > 1)}")
        if self.pilot > (0.1 if components else 0.02):
            lead = points.alpha[:, 0] if components else self.u[:, self.g <= 0].mean(axis=1)
            plain = Component.round(3 * self.pilot, np.zeros(self.event.dimension), lead)
            return [plain, *rescaled(components, max(1 - plain.share, 0.1))]
        return components

    def _bent(self, components: list[Component]) -> list[Component]:
        """Fit the leading components to the curvature at their design points."""
        event, total = self.event, sum(each.share for each in components)
        if not 1 < event.dimension <= _MOST_CURVED or event.allowance < 20 * event.dimension**2:
            return components
        fitted = []
        for each in components:
            beta = float(np.linalg.norm(each.mean))
            found = (
                curvatures(event, each.mean / beta, beta, 1.0) if beta and each.share > total / 12 else None
            )
            if (
                found is None
                or not (bent := np.abs(effects := hazard(beta) * found[0]) > 0.01).any()
                or effects.min() < -0.85
            ):
                fitted.append(each)
                continue
            # The surface is a paraboloid only near the point, so the fit is a little wide; and where the
            # guard is spread too thin to notice, the plain component stays beside it.
            spreads = (1 + effects[bent]) ** -0.5 * (
                1 + np.minimum(np.abs(effects[bent]), 1) / (3 * bent.sum() ** 0.5)
            )
            shape = {
                "lead": each.mean / beta,
                "axes": found[1][:, bent],
                "spreads": spreads,
                "curvatures": found[0][bent],
            }
            fitted += [
                replace(each, **shape),
                *[replace(each, share=each.share / 16)] * (event.dimension > 3),
            ]
        return fitted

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
                tally = _tally(self.event, components)
                done = _pursue(tally, self.goal, _PATIENCE * 2**refits)
                # A mixture that misses heavy points looks better than it is, so the later one gets the doubt.
                if tally.pf and (done or best is None or _waste(tally) < 4 * _waste(best[0])):
                    best = tally, components
                if done or refits == _REFITS or 4 * tally.next_points > self.event.allowance:
                    break
                old = sorted(components, key=lambda each: -each.share)[:24]
                components = rescaled(self._improved(tally, components), 0.85) + rescaled(old, 0.15)
                self.steps += ["a mixture refitted to the failures"] * (refits == 0)
            if best:
                _pursue(best[0], self.goal, math.inf)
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
        if not (components or found.strays.size or failures):
            ends = (0.0, self.limit)
            how = f"no failure in {event.spent:,} points, out to {found.widest:.1f} times the scatter"
        if failures or ends[1] > self.goal.negligible:
            _warn_short(event, self.goal, failures / n, ends)
        undefined = self.g == UNDEFINED
        example = self.u[:, undefined.argmax()] if undefined.any() else None
        return Estimate(
            failures / n,
            interval=(ends[0], ends[1] + event.unseen),
            bounds=event.undefined_bounds(failures / n, undefined.mean(), example),
            curve=curve(event, (self.history <= 0).mean(axis=0)),
            how=how,
        )


def _tally(event: Event, components: list[Component]) -> Tally:
    """Start sampling, with a wide normal mixed in to meet whatever the components leave out."""
    chief = max(components, key=lambda each: each.share)
    scale = math.sqrt(1 + (chief.mean @ chief.mean + 2) / event.dimension)
    guard = Component.round(1 / 16, np.zeros(event.dimension), chief.lead, scale)
    block = min(256, event.allowance / (3 * REPLICATES))
    kept = sorted(components, key=lambda each: -each.share)[: max(int(block), 1) if block < 256 else None]
    guarded = block >= 4 and (len(components) > 1 or bool(chief.mean.any()) or bool((chief.scale != 1).any()))
    return Tally(event, Mixture([*rescaled(kept, 1.0), *[guard] * guarded], block))


def _pursue(tally: Tally, goal: Goal, patience: float) -> bool:
    """Sample until the goal is met, or looks more than `patience` points away. Say whether it was met."""
    while tally.next_points <= tally.event.allowance:
        tally.double()
        excess = tally.error / goal.error_allowed(tally.pf)
        if excess <= 1:
            return True
        if tally.points * min(excess, 1e6) ** 1.6 > patience or (not tally.pf and tally.blocks >= 16):
            break
    return False


def _waste(tally: Tally) -> float:
    return tally.error**2 * tally.points


def _finding(
    tally: Tally, goal: Goal, components: list[Component], how: str, points: DesignPoints | None
) -> Finding:
    event = tally.event
    if tally.error > 2 * goal.error_allowed(tally.pf):
        _warn_short(event, goal, tally.pf, tally.interval)
    if event.unseen > goal.accuracy * tally.pf:
        event.case.warn(
            f"{event.name!r} could not be evaluated far out in the tails, so its interval is wider by "
            f"{event.unseen:.1g}. There {event.clipped}"
        )
    if points is not None and len(points) and abs(points.beta[0] + ndtri(tally.pf)) < 1:
        drivers = points.alpha**2 @ points.weights
    else:
        drivers = sum(
            (each.share * (each.mean**2 + np.abs(each.scale**2 - 1)) for each in components), np.zeros(1)
        )
    estimate = Estimate(
        tally.pf,
        interval=(tally.interval[0] - event.unseen, tally.interval[1] + event.unseen),
        bounds=event.undefined_bounds(tally.pf, tally.undefined, tally.undefined_at),
        curve=curve(event, tally.curve, tally.pf),
        importance=event.shares(drivers),
        how=f"{how}, then importance sampling ({tally.points:,} points)"
        if how
        else f"{tally.points:,} Sobol points",
    )
    return Finding(estimate, event, components)


def _warn_short(event: Event, goal: Goal, pf: float, ends: intervals.Ends) -> None:
    if goal.needed:
        known = f"to within ±{intervals.half_width(pf, ends):.1%}" if pf else f"to be below {ends[1]:.2g}"
        subject = "reliability" if event.flipped else "pf"
        event.case.warn(
            f"the {subject} of {event.name!r} is only known {known}, because the calls ran out. "
            f"Set max_calls well above {event.space.job.calls:,} for a narrower interval."
        )


def curve(event: Event, values: FloatArray, last: float | None = None) -> dict[float, float] | None:
    """Return pf at each service time, if the problem has any."""
    if not (times := event.space.problem.times):
        return None
    if last is not None and values[-1]:
        values = values / values[-1] * last  # so that rounding does not part the two
    return dict(zip(times, np.broadcast_to(values, len(times)).tolist(), strict=True))


def _certain(event: Event) -> Finding:
    history = event.history(np.empty((0, 1)))[0]
    pf = float(history[-1] <= 0)
    bounds = event.undefined_bounds(pf, float(history[-1] == UNDEFINED), np.empty(0))
    how = "nothing that it depends on scatters"
    return Finding(
        Estimate(pf, interval=(pf, pf), bounds=bounds, curve=curve(event, 1.0 * (history <= 0)), how=how),
        event,
    )


def _complement(finding: Finding) -> Finding:
    survival = finding.estimate
    low, high = survival.interval or (0.0, 1.0)
    finding.estimate = replace(
        survival,
        pf=1 - survival.pf,
        interval=(1 - high, 1 - low),
        curve=curve(finding.event, np.array([1 - survival.pf])),
        how=f"nearly all fail, so survival was counted: {survival.how.replace('failure', 'survivor')}",
    )
    return finding
