"""Adaptive estimates of all the events of a case. The system is sampled from its members' mixtures."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from rbdo._errors import BudgetSpent
from rbdo._problem.checks import SYSTEM
from rbdo._reliability import adaptive, sobol
from rbdo._reliability.case import Case
from rbdo._reliability.event import Event, defined
from rbdo._reliability.finding import Finding
from rbdo._reliability.goal import Goal
from rbdo._reliability.mixture import Component, rescaled
from rbdo._reliability.space import CutSets
from rbdo._results.estimate import Estimate

MOST_POINTS = 2**23  # for one event, unless max_calls is given
_MOST_NUMBERS = 2**28


def estimate_all(case: Case, accuracy: float = 0.01, scouts: int = Goal.scouts) -> dict[str, Estimate]:
    """Return the case's estimates, to the goals that an optimizer has set or else to this accuracy."""
    targets = case._space.problem._targets
    negligible = min([1e-5, *targets.values()]) / len(case.limit_states)
    usual = Goal(accuracy, None, negligible, scouts)
    found = _investigate_all(case, dict.fromkeys((*case.limit_states, SYSTEM), usual) | case._goals)
    case._findings = found
    return {name: each.estimate for name, each in found.items()}


def _investigate_all(case: Case, goals: Mapping[str, Goal]) -> dict[str, Finding]:
    """Return a finding for each limit state of the case, and for the system if it is wanted."""
    cuts = case._space.cut_sets(SYSTEM) if SYSTEM in case.events else ()
    joint = [cut for cut in cuts if len(cut) > 1]
    left = len(case.limit_states) + len(joint) + (len(cuts) > 1)
    found: dict[str, Finding] = {}
    for name in case.limit_states:
        alone = len(cuts) == 1 and cuts[0] == (name,) and goals[SYSTEM].accuracy < goals[name].accuracy
        goal = goals[SYSTEM if alone else name]
        found[name] = adaptive.investigate(funded(Event(case, name), goal, left), goal)
        left -= 1
    if not cuts:
        return found
    goal, parts = goals[SYSTEM], []
    scales = spreads(case, joint)
    for cut in cuts:
        if len(cut) == 1:
            parts.append(found[cut[0]])
            continue
        rough = (
            Goal(0.1, None, goal.negligible / len(cuts), goal.scouts, needed=False) if len(cuts) > 1 else goal
        )
        parts.append(adaptive.investigate(funded(Event(case, SYSTEM, [cut], scales), rough, left), rough))
        left -= 1
    alike = all(goals[name].accuracy <= goal.accuracy for name in case.limit_states) and not joint
    event = Event(case, SYSTEM, scales=scales)
    found[SYSTEM] = parts[0] if len(parts) == 1 else _union(event, parts, goal, alike)
    return found


def funded(event: Event, goal: Goal, sharers: int) -> Event:
    """Give the event its share of the calls that are left."""
    job = event.space.job
    if job.max_calls is None:
        usual = min(MOST_POINTS, _MOST_NUMBERS // (max(event.dimension, 1) * event.cost))
        event.allowance = usual if goal.needed else usual // 16
    else:
        event.allowance = max(job.remaining // (sharers * event.cost), 1)
    return event


def spreads(case: Case, cut_sets: CutSets) -> dict[str, float]:
    """Return each member's usual scatter, so that members in unlike units count alike."""
    names = dict.fromkeys(name for cut in cut_sets for name in cut)
    return {name: _spread(Event(case, name)) for name in names}


def _spread(event: Event) -> float:
    if not event.dimension or event.space.job.remaining < 10_000:
        return 1.0
    g = defined(event(sobol.spread_normals(event.case.rng, event.dimension, 128)))
    g = g[np.isfinite(g)]
    spread = float(np.abs(g - np.median(g)).mean()) if g.size else 0.0
    return spread if 1e-80 < spread < 1e80 else 1.0


def _union(event: Event, parts: Sequence[Finding], goal: Goal, alike: bool) -> Finding:
    """Return the finding for any of the parts. `alike` says that they are known as well as it is wanted."""
    estimates = [each.estimate for each in parts]
    ends = np.array([each.interval or (0.0, 1.0) for each in estimates])
    chief = max(parts, key=lambda each: each.estimate.pf)
    low, high, total = (
        ends[:, 0].max(),
        min(ends[:, 1].sum(), 1.0),
        min(sum(each.pf for each in estimates), 1.0),
    )
    components = _gathered(event, parts, total)
    bounded = replace(
        chief.estimate,
        pf=total,
        interval=(low, high),
        curve=_summed_curve(estimates),
        how="the sum over its members" if total else "no member was seen to fail",
    )
    if not components or high - low <= 2 * goal.error_allowed(total) * total:
        return Finding(bounded, event, components)
    try:
        finding = adaptive.sample(funded(event, goal, 1), goal, components, "its members' failure regions")
    except BudgetSpent:
        finding = None
    if finding is None:
        return Finding(bounded, event, components)
    # Sampling noise must not make a system safer than a member, or riskier than all of them together.
    sampled = finding.estimate
    pf = min(max(sampled.pf, chief.estimate.pf), total) if alike else sampled.pf
    own = sampled.interval or (low, high)
    curve = sampled.curve and {t: value * pf / sampled.pf for t, value in sampled.curve.items()}
    interval = min(own[0], pf), max(own[1], pf)
    finding.estimate = replace(sampled, pf=pf, interval=interval, curve=curve, importance=_drivers(estimates))
    return finding


def _gathered(event: Event, parts: Sequence[Finding], total: float) -> list[Component]:
    """Return the members' mixtures, in the system's columns."""
    if not event.dimension or not total:
        return []
    row = {column: i for i, column in enumerate(event.needs.columns)}
    origin = np.zeros(event.dimension)
    components = [Component.round(total, origin, origin)] if total > 0.4 else []
    for part in parts:
        if part.estimate.pf > 1e-5 * total and not part.event.flipped:
            rows = [row[column] for column in part.event.needs.columns]
            own = rescaled(part.components, part.estimate.pf)
            components += [each.lifted(rows, event.dimension) for each in own]
    return components


def _summed_curve(estimates: Sequence[Estimate]) -> dict[float, float] | None:
    curves = [each.curve for each in estimates if each.curve]
    return {t: min(math.fsum(each[t] for each in curves), 1.0) for t in curves[0]} if curves else None


def _drivers(estimates: Sequence[Estimate]) -> dict[str, float] | None:
    shares: dict[str, float] = {}
    for each in estimates:
        for name, share in (each.importance or {}).items():
            shares[name] = shares.get(name, 0.0) + share * each.pf
    total = sum(shares.values())
    return {name: share / total for name, share in shares.items()} if total else None
