"""What sampling found out about an event, as an estimate and as warnings."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtri

from rbdo._arrays import FloatArray
from rbdo._reliability import intervals
from rbdo._reliability.design_points import DesignPoints
from rbdo._reliability.event import Event
from rbdo._reliability.goal import Goal
from rbdo._reliability.mixture import Component
from rbdo._reliability.space import UNDEFINED
from rbdo._reliability.tally import Tally
from rbdo._results.estimate import Estimate


@dataclass
class Finding:
    """An estimate, and the mixture that covers the event's failures (or, if `flipped`, its survivals)."""

    estimate: Estimate
    event: Event
    components: list[Component] = field(default_factory=list)


def from_tally(
    tally: Tally, goal: Goal, components: list[Component], how: str, points: DesignPoints | None
) -> Finding:
    event = tally.event
    if tally.error > 2 * goal.error_allowed(tally.pf):
        warn_short(event, goal, tally.pf, tally.interval)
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
    count = f"{tally.points:,} points"
    estimate = Estimate(
        tally.pf,
        interval=(tally.interval[0] - event.unseen, tally.interval[1] + event.unseen),
        bounds=event.undefined_bounds(tally.pf, tally.undefined, tally.undefined_at),
        curve=curve(event, tally.curve, tally.pf),
        importance=event.shares(drivers),
        how=f"{how}, then importance sampling ({count})" if how else f"plain sampling ({count})",
    )
    return Finding(estimate, event, components)


def warn_short(event: Event, goal: Goal, pf: float, ends: intervals.Ends) -> None:
    if goal.needed:
        known = f"to within ±{intervals.half_width(pf, ends):.1%}" if pf else f"to be below {ends[1]:.2g}"
        subject = "reliability" if event.flipped else "pf"
        job = event.space.job
        remedy = "Raise max_calls" if job.max_calls else f"Set max_calls well above {job.calls:,}"
        event.case.warn(
            f"the {subject} of {event.name!r} is only known {known}, because its share of the calls ran "
            f"out. {remedy} for a narrower interval."
        )


def curve(event: Event, values: FloatArray, last: float | None = None) -> dict[float, float] | None:
    """Return pf at each service time, if the problem has any."""
    if not (times := event.space.problem.times):
        return None
    if last is not None and values[-1]:
        values = values / values[-1] * last  # so that rounding does not part the two
    return dict(zip(times, np.broadcast_to(values, len(times)).tolist(), strict=True))


def certain(event: Event) -> Finding:
    """Return the finding for an event that depends on nothing random."""
    history = event.history(np.empty((0, 1)))[0]
    pf = float(history[-1] <= 0)
    bounds = event.undefined_bounds(pf, float(history[-1] == UNDEFINED), np.empty(0))
    how = "nothing that it depends on scatters"
    return Finding(
        Estimate(pf, interval=(pf, pf), bounds=bounds, curve=curve(event, 1.0 * (history <= 0)), how=how),
        event,
    )


def complemented(finding: Finding) -> Finding:
    """Turn a finding about survival into one about failure."""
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
