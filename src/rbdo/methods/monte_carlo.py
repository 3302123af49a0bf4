"""Plain and quasi-random sampling."""

from dataclasses import dataclass

from rbdo._reliability.case import Case
from rbdo._reliability.counting import Sampling, count_failures
from rbdo._results.estimate import Estimate


@dataclass(frozen=True, kw_only=True)
class MonteCarlo(Sampling):
    """Counts failures until each 95% interval is within ±`accuracy` of its pf, or among `samples` points.

    The points are scrambled Sobol points, or pseudo-random ones if `sobol` is False.
    """

    def estimate(self, case: Case) -> dict[str, Estimate]:
        return {name: count.estimate() for name, count in count_failures(case, self).items()}
