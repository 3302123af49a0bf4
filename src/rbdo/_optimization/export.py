"""A problem for people who drive pymoo themselves."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from scipy.special import ndtr

from rbdo._arrays import FloatArray
from rbdo._optimization.evolution import Population
from rbdo._optimization.landscape import FINAL, Landscape
from rbdo._problem.objectives import FailureProbability
from rbdo._reliability.assessment import ask
from rbdo._reliability.case import Method
from rbdo._reliability.goal import Goal
from rbdo._reliability.job import Job
from rbdo._reliability.space import Designs, Space

_SAMPLED = 1.5  # within this of its target, the rough index gives way to samples
_CLIP = 40.0


def pymoo_problem(job: Job, method: Method) -> Population:
    land = Landscape(Space(job))
    if hasattr(method, "_is_the_check"):
        land.method_betas = partial(_sampled, land)
    else:
        land.method_betas = getattr(method, "_betas", None) or partial(_one_by_one, method)
    risks = [isinstance(each, FailureProbability) for each in job.problem._objectives.values()]
    land._constraints(
        land.cube.designs(land.cube.snapped(job.stream("sizes").random((64, len(land.cube.names)))))
    )

    def evaluate(z: FloatArray) -> tuple[FloatArray, FloatArray]:
        heights = land(z, FINAL)
        return np.where(risks, ndtr(heights.objectives), heights.objectives), -heights.margins

    form = "dict" if land.cube.has_choices else "values"
    return Population(land.cube, evaluate, len(risks), len(land.rows), form)


def _sampled(
    land: Landscape, space: Space, events: Sequence[str], designs: Designs
) -> Mapping[str, FloatArray]:
    betas = land.spheres.betas(events, designs)
    for event, beta in betas.items():
        near = (np.abs(beta - land.aims.get(event, np.inf)) < _SAMPLED) | (
            (event in land.risks) & (np.abs(beta - 4) < 4)
        )
        if near.any() and space.columns(event):
            better = land.spheres.sampled(event, {name: values[near] for name, values in designs.items()})
            betas[event] = beta = beta.copy()
            beta[near] = np.clip(better, beta[near] - 3, beta[near] + 3)
    return betas


def _one_by_one(
    method: Method, space: Space, events: Sequence[str], designs: Designs
) -> Mapping[str, FloatArray]:
    goals = {event: Goal(0.02, pf, pf / 2, 1024) for event, pf in space.problem._targets.items()}
    rows = (dict(zip(designs, map(float, row), strict=True)) for row in zip(*designs.values(), strict=True))
    found = [ask(method, space, design, tuple(events), goals, "pymoo").estimates for design in rows]
    return {event: np.clip([each[event].beta for each in found], -_CLIP, _CLIP) for event in events}
