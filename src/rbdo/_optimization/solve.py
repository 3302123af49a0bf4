"""Running an optimization, and putting what it reached into a `Result`."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from rbdo._errors import BudgetSpent, InputError
from rbdo._optimization import pareto, single
from rbdo._optimization.judge import Check, Judge
from rbdo._optimization.landscape import Landscape
from rbdo._optimization.point import Point
from rbdo._optimization.settle import Outcome
from rbdo._optimization.single import Run
from rbdo._problem.objectives import FailureProbability
from rbdo._reliability.assessment import Assessment
from rbdo._reliability.case import Method
from rbdo._reliability.job import Job
from rbdo._reliability.space import Space
from rbdo._results import text
from rbdo._results.analysis import Analysis
from rbdo._results.estimate import Estimate
from rbdo._results.result import Result, Status

_FINAL_POINTS = 2**17  # for a mean or a standard deviation


def solve(
    job: Job,
    method: Method,
    *,
    verify: bool,
    start: dict[str, float] | None = None,
    interruptible: bool = True,
    **options: Any,
) -> Result:
    """Return the optimum of the job's problem. `options` are `Run`'s: algorithm, local and effort."""
    space = Space(job)
    land = Landscape(space, getattr(method, "_betas", None))
    verify = verify and not job.problem._expensive
    if hasattr(method, "_is_the_check"):
        judges = [Judge(space, Check(), fresh=verify)]
    else:
        judges = [Judge(space, method, fresh=False), *[Judge(space, Check(), fresh=True)] * verify]
    land.sampled = judges[0].samples
    run = Run(land, judges, start=None if start is None else land.cube.points(start)[0], **options)
    several = len(job.problem._objectives) > 1
    found: list[Outcome] = []
    try:
        if several:
            pareto.front(run, found)
        else:
            found.append(single.minimize(run))
        stop = _stopped(job, BudgetSpent()) if run.cut_short else ""
    except (BudgetSpent, KeyboardInterrupt) as cause:
        if isinstance(cause, KeyboardInterrupt) and not interruptible:
            raise
        stop = _stopped(job, cause)
    results = [_result(run, each, stop) for each in found or [_so_far(run)]]
    return replace(_front(run, results) if several else results[0], history=tuple(run.record.steps))


def unstarted(job: Job, start: dict[str, float] | None, cause: BaseException) -> Result:
    """Return the result of a job that was stopped before it knew anything."""
    land = Landscape(Space(job))
    run = Run(land, [], start=None if start is None else land.cube.points(start)[0])
    job.runner.max_calls = job.runner.calls  # the objective may read the model, and must not run it
    return _result(run, _so_far(run), _stopped(job, cause))


def _stopped(job: Job, cause: BaseException) -> str:
    if isinstance(cause, KeyboardInterrupt):
        return "stopped by Ctrl-C, so this is only the best design so far. Run it again to the end."
    return f"stopped at max_calls={job.max_calls}, so this is only the best design so far. Raise max_calls."


def _so_far(run: Run) -> Outcome:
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
    outcome.assessment.estimates = {name: known.get(name, unknown) for name in events}
    return outcome


def _result(run: Run, outcome: Outcome, stop: str) -> Result:
    land, point, estimates = run.land, outcome.point, outcome.assessment.estimates
    problem = land.space.problem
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
    values = _objectives(land, point, estimates, stopped=bool(stop))
    active = {row: price for row, price in point.prices.items() if row < len(land.rows)}
    prices = {}
    if len(values) == 1 and outcome.verdict == "holds":
        per_cost = math.exp(-(outcome.cost**2) / 2) / math.sqrt(2 * math.pi) if land.risks else 1.0  # of −β
        prices = {land.rows[row]: price * per_cost for row, price in active.items() if row < len(land.aims)}
    return Result(
        design,
        values if len(problem._objectives) > 1 else next(iter(values.values())),
        status,
        Analysis(
            estimates,
            design=design,
            warnings=tuple(outcome.assessment.warnings),
            calls=outcome.assessment.calls,
        ),
        warnings=tuple(warnings),
        active=tuple(dict.fromkeys(land.rows[row] for row in active)),
        cost_of_beta=prices,
    )


def _objectives(
    land: Landscape, point: Point, estimates: dict[str, Estimate], stopped: bool
) -> dict[str, float]:
    objectives, job = land.space.problem._objectives, land.space.job
    values = [point.cost if len(objectives) == 1 else math.nan] * len(objectives)
    if not stopped or len(objectives) > 1 or math.isnan(point.cost):
        with suppress(BudgetSpent):
            betas = dict.fromkeys(land.risks, np.zeros(1))
            size = 2 ** int(math.log2(max(min(_FINAL_POINTS, job.remaining / 8), 64)))
            values = land.objectives(land.cube.designs(point.z[None]), betas, size, "final")[0].tolist()
    return {
        name: estimates[each.name].pf if isinstance(each, FailureProbability) else value
        for (name, each), value in zip(objectives.items(), values, strict=True)
    }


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
    return "infeasible", (
        f"no design was found that meets every target and constraint. At the closest, {listed}. "
        f"{bounds}, reduce the scatter, or ease the target."
    )


def _front(run: Run, results: list[Result]) -> Result:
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
