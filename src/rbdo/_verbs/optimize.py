"""`rbdo.optimize` and `rbdo.as_pymoo`."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from rbdo import methods
from rbdo._errors import BudgetSpent, InputError, brief, whole_number
from rbdo._optimization.evolution import check_algorithm
from rbdo._optimization.export import pymoo_problem
from rbdo._optimization.solve import solve, unstarted
from rbdo._problem.cube import Cube
from rbdo._problem.objectives import FailureProbability, Moment
from rbdo._problem.problem import Problem
from rbdo._reliability.case import Method
from rbdo._reliability.job import Job
from rbdo._results.analysis import Origin
from rbdo._results.result import Result
from rbdo._verbs.setup import method_for, open_job


def optimize(
    problem: Problem,
    *,
    method: str | Method = "auto",
    algorithm: Any = None,
    verify: bool = True,
    start: Mapping[str, float] | None = None,
    seed: int = 0,
    workers: object = 1,
    max_calls: int | None = None,
    progress: bool | None = None,
) -> Result:
    """Return the best design that meets the problem's targets, and the evidence that it does.

    pymoo (or your `algorithm`) searches on `method`'s estimate. With `verify`, the result is then checked on
    fresh samples and corrected. `start` is a design worth trying; none is needed. `max_calls` and Ctrl-C
    return the best so far. Read `status` before you use the design.
    """
    chosen = method_for(problem, method)
    _require_optimization(problem)
    check_algorithm(algorithm)
    if not isinstance(verify, bool):
        raise InputError(f"verify must be True or False, not {brief(verify)}.")
    first = None if start is None else _allowed(problem, problem._point(start, "start"))
    with open_job(problem, seed, workers, max_calls, progress) as job:
        stand_in = None
        if hasattr(chosen, "_optimize"):
            inner = partial(_within, seed=job.seed, algorithm=algorithm, start=first, verify=verify)
            try:
                result: Result = chosen._optimize(job, inner)
            except (BudgetSpent, KeyboardInterrupt) as stop:
                result = unstarted(job, first, stop)
            stand_in = result._cheap_problem
            if verify and not problem._expensive and result.status != "incomplete" and not result.front:
                checked = solve(job, methods._resolve("auto"), verify=True, start=result.design, local=True)
                result = replace(checked, history=result.history + checked.history)
        else:
            result = solve(job, chosen, verify=verify, start=first, algorithm=algorithm)
        given = {
            "algorithm": algorithm and type(algorithm).__name__,
            "start": first,
            "max_calls": job.max_calls,
        }
        options = {name: value for name, value in given.items() if value} | (
            {} if verify else {"verify": False}
        )
        return _signed(
            result,
            job,
            Origin(problem=problem, method=chosen, seed=job.seed, stand_in=stand_in, options=options),
        )


def as_pymoo(problem: Problem, *, method: str | Method = "auto", seed: int = 0) -> Any:
    """Return a pymoo Problem, for driving pymoo yourself. Nothing is checked: `analyze` what it finds.

    F holds the objectives. G holds the target's β less the design's for each target, then the constraints.
    """
    chosen = method_for(problem, method)
    _require_optimization(problem)
    if not hasattr(chosen, "estimate") or (problem._expensive and hasattr(chosen, "_optimize")):
        raise InputError(
            "as_pymoo cannot learn a surrogate while you drive the search. Pass your algorithm to "
            "rbdo.optimize(problem, algorithm=...), or name a method that runs the model, such as 'form'."
        )
    return pymoo_problem(Job(problem, whole_number(seed, "seed", 0)), chosen)


def _within(
    problem: Problem, *, seed: int, method: object = "auto", verify: bool = True, **options: Any
) -> Result:
    """Optimize a cheap stand-in, outside the budget and the progress bar of the job that made it."""
    chosen = methods._resolve(method)
    with open_job(problem, seed, 1, None, False) as job:
        result = solve(job, chosen, verify=verify, interruptible=False, **options)
        return _signed(result, job, Origin(problem=problem, method=chosen, seed=seed))


def _signed(result: Result, job: Job, origin: Origin) -> Result:
    def signed(each: Result) -> Result:
        return replace(each, analysis=replace(each.analysis, _origin=origin), calls=job.calls, _origin=origin)

    warnings = tuple(dict.fromkeys([*result.warnings, *job.warnings]))
    return replace(signed(result), front=[signed(each) for each in result.front], warnings=warnings)


def _require_optimization(problem: Problem) -> None:
    if not problem.design:
        raise InputError("there is nothing to choose: give the Problem `design`, or call rbdo.analyze.")
    if not problem._objectives:
        raise InputError("there is nothing to minimize: give the Problem an `objective`, such as 'd1 + d2'.")
    risky = any(isinstance(each, FailureProbability | Moment) for each in problem._objectives.values())
    if problem.limit_states and not problem._targets and not risky:
        raise InputError(
            "the limit states have no target, so the cheapest design would ignore them. "
            "Give the Problem `target`, such as rbdo.Target(beta=3)."
        )


def _allowed(problem: Problem, start: dict[str, float]) -> dict[str, float]:
    cube = Cube(problem._variables)
    for name, nearest in cube.design(cube.points(start)[0]).items():
        if abs(start[name] - nearest) > 1e-9 * max(
            abs(nearest), abs(problem._variables[name].high - problem._variables[name].low)
        ):
            raise InputError(
                f"`start` has {name} = {start[name]:g}, which is not allowed. The nearest is {nearest:g}."
            )
    return start
