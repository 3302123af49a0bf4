"""Running an optimization to its end, or to where it is stopped."""

from dataclasses import replace
from typing import Any

import numpy as np

from rbdo._errors import BudgetSpent
from rbdo._optimization import moments, pareto, single
from rbdo._optimization.judge import Check, Judge
from rbdo._optimization.landscape import Landscape
from rbdo._optimization.outcome import Outcome
from rbdo._optimization.results import as_front, as_result, so_far
from rbdo._optimization.single import Run
from rbdo._problem.objectives import Moment
from rbdo._reliability.case import Method
from rbdo._reliability.job import Job
from rbdo._reliability.space import Space
from rbdo._results.result import Result, Step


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
    found: list[Outcome] = []
    try:
        _find(run, found)
        if any(each.misjudged for each in found) and not run.cut_short:
            run.land.tails, run.record.best = True, None
            _find(run, found)
        stop = _stopped(job, BudgetSpent()) if run.cut_short else ""
    except (BudgetSpent, KeyboardInterrupt) as cause:
        if isinstance(cause, KeyboardInterrupt) and not interruptible:
            raise
        stop = _stopped(job, cause)
    results = [as_result(run, each, stop) for each in found or [so_far(run)]]
    best = as_front(run, results) if len(job.problem._objectives) > 1 else results[0]
    steps = run.record.steps
    if steps and steps[-1].design != best.design:  # other basins were tried after the one that won
        steps.append(
            Step("result", job.calls, best.design, best.objective, best.status in ("verified", "estimated"))
        )
    return replace(best, history=tuple(steps))


def _find(run: Run, found: list[Outcome]) -> None:
    """Fill `found` with the optimum or the front. It keeps what there is if the run is stopped."""
    if len(run.land.space.problem._objectives) > 1:
        found.clear()
        pareto.front(run, found)
    else:
        found[:] = [single.minimize(run)]
    if run.judges[-1].samples:
        for outcome in found:
            _measure(run.land, outcome)


def _measure(land: Landscape, outcome: Outcome) -> None:
    """Check each mean and deviation on fresh samples: a search settles where its own samples flatter it."""
    objectives = land.space.problem._objectives.items()
    designs = land.cube.designs(outcome.point.z[None])
    for i, (name, objective) in enumerate(objectives):
        if isinstance(objective, Moment):
            found = outcome.measures[name] = moments.measure(
                land.space, objective, land.in_scenarios(designs)[0]
            )
            searched = land.objectives(designs, dict.fromkeys(land.risks, np.zeros(1)))[0, i]
            allowed = found.error + (0.02 if land.tails else 0.005) * found.size
            outcome.misjudged |= not abs(searched - found.value) <= allowed


def unstarted(job: Job, start: dict[str, float] | None, cause: BaseException) -> Result:
    """Return the result of a job that was stopped before it knew anything."""
    land = Landscape(Space(job))
    run = Run(land, [], start=None if start is None else land.cube.points(start)[0])
    job.runner.max_calls = job.runner.calls  # the objective may read the model, and must not run it
    return as_result(run, so_far(run), _stopped(job, cause))


def _stopped(job: Job, cause: BaseException) -> str:
    if isinstance(cause, KeyboardInterrupt):
        return "stopped by Ctrl-C, so this is only the best design so far. Run it again to the end."
    return f"stopped at max_calls={job.max_calls}, so this is only the best design so far. Raise max_calls."
