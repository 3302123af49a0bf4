"""Estimates that spend no more on a surrogate than its accuracy deserves."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from rbdo._reliability.case import Case
from rbdo._reliability.sphere import Spheres
from rbdo._reliability.systems import estimate_all
from rbdo._results.estimate import Estimate


@dataclass(frozen=True)
class Sampled:
    """The default method, which stops at `accuracy` however much an optimizer asks of it."""

    accuracy: float
    _samples = True

    def estimate(self, case: Case) -> dict[str, Estimate]:
        case._goals = {k: replace(v, accuracy=max(v.accuracy, self.accuracy)) for k, v in case._goals.items()}
        return estimate_all(case, self.accuracy)


class Probed:
    """The optimizer's own rough index, uncorrected."""

    def estimate(self, case: Case) -> dict[str, Estimate]:
        aims = {event: -float(ndtri(pf)) for event, pf in case._space.problem._targets.items()}
        spheres = Spheres(case._space, aims, [event for event in case.events if event not in aims])
        betas = spheres.betas(case.events, {name: np.array([x], float) for name, x in case.design.items()}, 2)
        return {event: Estimate(ndtr(-beta[0]), how="a rough index") for event, beta in betas.items()}
