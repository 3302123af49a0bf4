"""The result of an optimization on surrogates."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from rbdo._learning.analysis import unknown, with_doubt
from rbdo._learning.campaign import Campaign
from rbdo._problem.cube import Cube
from rbdo._problem.objectives import FailureProbability
from rbdo._reliability.case import Method
from rbdo._reliability.job import Job
from rbdo._reliability.pbox import assess
from rbdo._reliability.space import Space
from rbdo._results.result import Result, Status


def restated(campaign: Campaign, sampler: Method, found: Result, status: Status) -> Result:
    """Restate a result of the safe side by the best guess, with the doubt in its intervals."""
    belief, analysis = campaign.belief, found.analysis
    problem = belief.problem
    if problem._limit_states:
        best = analysis
        if not belief.certain:
            sampled = assess(sampler, Space(belief.job), found.design, problem._events, {}, "analysis")
            best = replace(analysis, estimates=sampled.estimates)
        analysis = with_doubt(campaign, best, analysis if status == "estimated" else None)
    if status == "estimated" and any(analysis[name].pf > 1.01 * pf for name, pf in problem._targets.items()):
        status = "incomplete"
        campaign.job.warn("A last sample of the surrogates did not confirm the design. Try another seed.")
    several = isinstance(found.objective, Mapping)
    costs = found.objective.values() if several else [found.objective]
    values = {
        name: analysis[each.name].pf if isinstance(each, FailureProbability) else cost
        for (name, each), cost in zip(problem._objectives.items(), costs, strict=True)
    }
    objective = values if several else next(iter(values.values()))
    origin = found._origin and replace(found._origin, stand_in=belief.stand_in)
    return replace(found, objective=objective, status=status, analysis=analysis, _origin=origin)


def nothing(job: Job, starts: Sequence[Mapping[str, float]]) -> Result:
    """Return the result of a job that was stopped before it knew anything."""
    variables, objectives = job.problem._variables, job.problem._objectives
    design = dict(starts[0]) if starts else Cube(variables).design(np.full(len(variables), 0.5))
    objective = dict.fromkeys(objectives, math.nan) if len(objectives) > 1 else math.nan
    return Result(design, objective, "incomplete", unknown(job, design))
