"""`rbdo.analyze`."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from rbdo._errors import BudgetSpent, InputError
from rbdo._problem.problem import Problem
from rbdo._reliability.case import Method
from rbdo._reliability.pbox import assess
from rbdo._reliability.space import Space
from rbdo._results.analysis import Analysis, Origin
from rbdo._verbs.setup import method_for, open_job


def analyze(
    problem: Problem,
    design: Mapping[str, float] | None = None,
    *,
    method: str | Method = "auto",
    seed: int = 0,
    workers: object = 1,
    max_calls: int | None = None,
    progress: bool | None = None,
) -> Analysis:
    """Return the probability that each limit state, and the system, fails at a design.

    `method` is a name or an object from `rbdo.methods`. `workers` runs a problem's models side by side:
    a count, an Executor or a Dask Client. `max_calls` limits the evaluations of the true model.
    """
    chosen = method_for(problem, method)
    if not problem.limit_states:
        raise InputError("this Problem has no `limit_states`, so there is nothing to analyze.")
    point = problem._point(design, "design")
    problem._check_inputs(point)
    with open_job(problem, seed, workers, max_calls, progress) as job:
        job.tell("analyzing")
        stand_in = None
        try:
            if hasattr(chosen, "_analyze"):
                found: Analysis = chosen._analyze(job, point, partial(_within, seed=job.seed))
                estimates, notes = found.estimates, found.warnings
                stand_in = found._cheap_problem
            else:
                assessed = assess(chosen, Space(job), point, problem._events, {}, "analysis")
                estimates, notes = assessed.estimates, tuple(assessed.warnings)
        except BudgetSpent:
            raise InputError(
                f"max_calls={max_calls} is too few for {type(chosen).__name__} on this problem. Raise it."
            ) from None
        warnings = tuple(dict.fromkeys([*notes, *job.warnings]))
    origin = Origin(problem=problem, method=chosen, seed=job.seed, stand_in=stand_in)
    return replace(Analysis(estimates, design=point), calls=job.calls, warnings=warnings, _origin=origin)


def _within(
    problem: Problem, design: Mapping[str, float] | None = None, method: str | Method = "auto", *, seed: int
) -> Analysis:
    """Analyze a cheap stand-in, outside the budget and the progress bar of the job that made it."""
    return analyze(problem, design, method=method, seed=seed, progress=False)
