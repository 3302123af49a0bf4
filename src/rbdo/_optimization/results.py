"""Putting what a run reached into a `Result`."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from rbdo._errors import BudgetSpent, InputError
from rbdo._optimization import costs, pareto
from rbdo._optimization.landscape import COARSE, Landscape
from rbdo._optimization.outcome import Outcome
from rbdo._optimization.point import Point
from rbdo._optimization.single import Run
from rbdo._problem.checks import SYSTEM
from rbdo._problem.objectives import FailureProbability, Moment
from rbdo._reliability.assessment import Assessment, whatever_the_dependence
from rbdo._results import text
from rbdo._results.analysis import Analysis
from rbdo._results.estimate import Estimate
from rbdo._results.result import Result, Status

_VAGUE = 0.02  # a sampled objective that is less certain than this is warned of


def so_far(run: Run) -> Outcome:
    """Return the best of what a stopped run has, with the rough index wherever nothing was judged."""
    land, events = run.land, run.land.space.problem._events
    if run.outcomes:
        outcome = min(run.outcomes, key=lambda each: each.rank)
    else:
        z = land.cube.snapped(np.full(len(land.cube.names), 0.5)) if run.start is None else run.start
        point = run.record.best or Point(z, math.nan, np.empty(0), {}, math.inf)
        outcome = Outcome(point, Assessment({}), "undecided", point.cost, 0.0, whole=False)
    rough = {
        name: Estimate(ndtr(-beta), how="the search's rough index, unchecked")
        for name, beta in outcome.point.betas.items()
    }
    unknown = Estimate(1.0, interval=(0, 1), how="not estimated")
    known = rough | outcome.assessment.estimates
    known = dict.fromkeys(land.space.problem.limit_states, unknown) | known
    if events and SYSTEM not in known:
        known[SYSTEM] = whatever_the_dependence(known, land.space.cut_sets(SYSTEM))
    outcome.assessment.estimates = {name: known[name] for name in events}
    return outcome


def as_result(run: Run, outcome: Outcome, stop: str) -> Result:
    """`stop` says why the run was stopped, if it was."""
    land, point, estimates = run.land, outcome.point, outcome.assessment.estimates
    design = land.cube.design(point.z)
    if point.cost == math.inf and not stop:
        raise InputError(
            f"the objective is undefined (NaN) or infinite at every design that was tried, such as {design}. "
            "Check the function, and the bounds of the design variables."
        )
    status: Status = "verified" if any(each.fresh for each in run.judges) else "estimated"
    warnings = list(outcome.assessment.warnings)
    if stop:
        status, warnings = "incomplete", [stop, *warnings]
    elif outcome.verdict != "holds":
        status, reason = _trouble(run, outcome)
        warnings.insert(0, reason)
    elif outcome.misjudged:
        status = "incomplete"
    elif _is_backward(land, point):
        warnings.append(
            "no target holds this design back, and the opposite corner of the bounds misses them. "
            "Check the signs: a limit state fails where it is zero or less."
        )
    values, ends = _objectives(land, outcome)
    warnings += _doubts(outcome)
    several = len(values) > 1
    active = {row: price for row, price in point.prices.items() if row < len(land.rows)}
    prices = {}
    if not several and outcome.verdict == "holds":
        per_cost = math.exp(-(outcome.cost**2) / 2) / math.sqrt(2 * math.pi) if land.risks else 1.0  # of −β
        prices = {land.rows[row]: price * per_cost for row, price in active.items() if row < len(land.aims)}
    return Result(
        design,
        values if several else next(iter(values.values())),
        status,
        Analysis(
            estimates,
            design=design,
            warnings=tuple(outcome.assessment.warnings),
            calls=outcome.assessment.calls,
        ),
        objective_interval=ends if several else next(iter(ends.values())),
        warnings=tuple(warnings),
        active=tuple(dict.fromkeys(land.rows[row] for row in active)),
        cost_of_beta=prices,
    )


def _objectives(land: Landscape, outcome: Outcome) -> tuple[dict[str, float], dict[str, Any]]:
    """Return each objective's value, and its interval if it was sampled."""
    objectives, point = land.space.problem._objectives, outcome.point
    designs = land.cube.designs(point.z[None])
    values = dict.fromkeys(objectives, point.cost if len(objectives) == 1 else math.nan)
    ends: dict[str, Any] = dict.fromkeys(objectives)
    for i, (name, objective) in enumerate(objectives.items()):
        if isinstance(objective, FailureProbability):
            estimate = outcome.assessment.estimates[objective.name]
            values[name], ends[name] = estimate.pf, estimate.interval
        elif name in outcome.measures:
            value, error, _ = outcome.measures[name]
            values[name], ends[name] = value, (value - error, value + error)
        elif math.isnan(values[name]):
            with suppress(BudgetSpent):
                if isinstance(objective, Moment):
                    values[name] = float(
                        land.objectives(designs, dict.fromkeys(land.risks, point.z[:1]))[0, i]
                    )
                else:
                    values[name] = float(
                        costs.cost(land.space, objective, land.in_scenarios(designs)[0]).max()
                    )
    return values, ends


def _doubts(outcome: Outcome) -> list[str]:
    return [
        f"rare values weigh on the objective {name!r}"
        + (f", which is only known to ±{error / size:.0%}" if error > _VAGUE * size else "")
        + (", and the search misjudged it, so a better design may exist" if outcome.misjudged else "")
        + ". If it holds a cost of failure, give the first cost and rbdo.FailureProbability() as two "
        "objectives, and choose from the front."
        for name, (_, error, size) in outcome.measures.items()
        if outcome.misjudged or error > _VAGUE * size
    ]


def _is_backward(land: Landscape, point: Point) -> bool:
    """Whether the cheapest corner is safe and the dearest is not, as with a limit state of the wrong sign."""
    job = land.space.job
    if point.prices or land.risks or not land.aims or job.max_calls or job.problem._expensive:
        return False
    if not (land.cube.free.all() and np.isin(point.z, (0, 1)).all()):
        return False
    return bool((land(1 - point.z[None], COARSE).margins[0, : len(land.aims)] < 0).any())


def _trouble(run: Run, outcome: Outcome) -> tuple[Status, str]:
    """Return the status of a design that does not hold, and why."""
    land, estimates = run.land, outcome.assessment.estimates
    targets = land.space.problem._targets
    if outcome.verdict == "undecided":
        doubtful = [name for name, pf in targets.items() if (estimates[name].interval or (0, 0))[1] > pf]
        return "incomplete", (
            f"the check could not tell whether {', '.join(map(repr, doubtful))} meets its target, which lies "
            "within the interval. Raise max_calls, widen the bounds, or ease the target a little."
        )
    misses = [f"{name!r} is broken" for name in outcome.point.broken(land)]
    misses += [
        f"{name!r} has pf {text.probability(estimates[name].pf)} against {text.probability(pf)}"
        for name, pf in targets.items()
        if estimates[name].pf > pf
    ]
    listed = ", ".join(misses[:8])
    if not outcome.point.violation and land.cube.free.any():
        return (
            "incomplete",
            f"the corrections did not settle, and {listed}. Try another seed, or give `start`.",
        )
    z = outcome.point.z
    walls = [name for name, each in zip(land.cube.names, z, strict=True) if not 1e-6 < each < 1 - 1e-6]
    bounds = f"Widen the bounds of {', '.join(walls[:8])}" if walls else "Widen the bounds"
    remedy = f"{bounds}, reduce the scatter, or ease the target."
    missed = [(estimates[name], pf) for name, pf in targets.items() if estimates[name].pf > pf]
    if (
        missed
        and not land.space.inputs.intervals
        and all(each.interval and each.bounds and each.bounds[0] <= pf for each, pf in missed)
    ):
        remedy = "That is only because undefined (NaN) points count as failures, so mend those."
    return "infeasible", (
        f"no design was found that meets every target and constraint. At the closest, {listed}. {remedy}"
    )


def as_front(run: Run, results: list[Result]) -> Result:
    """Return the most balanced point, with all those that no other beats."""
    results = [each for each in results if each.status in ("verified", "estimated")] or results
    objectives = run.land.space.problem._objectives
    rows = [
        [
            -each.analysis[o.name].beta if isinstance(o, FailureProbability) else each.objective[name]
            for name, o in objectives.items()
        ]
        for each in results
    ]
    values = pareto.scaled(run.land, np.nan_to_num(np.array(rows), posinf=40, neginf=-40))
    kept = np.flatnonzero(pareto.undominated(values))
    values = values[kept] - values[kept].min(axis=0)
    balanced: Result = results[
        kept[np.linalg.norm(values / np.maximum(values.max(axis=0), 1e-300), axis=1).argmin()]
    ]
    front = [results[row] for row in kept[values[:, 0].argsort()]]
    warnings = dict.fromkeys(note for each in [balanced, *front] for note in each.warnings)
    return replace(balanced, front=front, warnings=tuple(warnings)[:6])
