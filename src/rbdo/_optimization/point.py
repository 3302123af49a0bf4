"""A design on the cube, and how designs are ranked."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from rbdo._arrays import FloatArray
from rbdo._optimization.landscape import Heights, Landscape

SLACK = 2e-5  # a target's margin may fall this far short in β, and still hold
_SAMPLED_SLACK = 2e-4
EXACT = 1e-9  # the same for a constraint, in units of its usual size
NEAR = 0.01


@dataclass
class Point:
    """`prices` is the rise in `cost` for each unit of the active rows of `margins`."""

    z: FloatArray
    cost: float
    margins: FloatArray
    betas: dict[str, float]
    violation: float
    converged: bool = True
    prices: dict[int, float] = field(default_factory=dict)

    @property
    def rank(self) -> tuple[float, float]:
        return self.violation, self.cost

    def same_as(self, other: "Point") -> bool:
        """Whether two optima are one: close together, or apart only along variables that hardly matter."""
        apart = np.abs(self.z - other.z) > NEAR
        level = (
            abs(self.cost - other.cost) <= 5e-4 * abs(self.cost)
            and abs(self.violation - other.violation) < 0.01
        )
        return not apart.any() or (level and apart.mean() <= 0.5 and len(apart) > 3)

    def broken(self, land: Landscape) -> list[str]:
        """Return the deterministic constraints that it breaks."""
        rows = range(len(land.aims), min(len(land.rows), len(self.margins)))
        return list(dict.fromkeys(land.rows[row] for row in rows if self.margins[row] < -EXACT))


def slack(land: Landscape) -> float:
    return _SAMPLED_SLACK if land.sampled or land.frozen else SLACK


def violations(land: Landscape, heights: Heights) -> FloatArray:
    """Return how far each design is from feasible: 0 within rounding, and constraints before targets."""
    margins, first, last = heights.margins, len(land.aims), len(land.rows)
    soft = -np.minimum(margins[:, :first].min(axis=1, initial=0), margins[:, last:].min(axis=1, initial=0))
    hard = -margins[:, first:last].min(axis=1, initial=0)
    total = np.where(soft > slack(land), soft, 0) + np.where(hard > EXACT, 100 * hard, 0)
    return np.where(np.isfinite(heights.objectives[:, 0]), total, np.inf)


def scalar_costs(land: Landscape, heights: Heights) -> FloatArray:
    with np.errstate(invalid="ignore"):
        return np.where(np.isfinite(heights.objectives[:, 0]), land.scalar(heights.objectives), np.inf)


def points_of(land: Landscape, z: FloatArray, heights: Heights, rows: Iterable[int]) -> list[Point]:
    costs, short = scalar_costs(land, heights), violations(land, heights)
    betas = heights.betas.items()
    return [
        Point(z[i], float(costs[i]), heights.margins[i], {k: float(v[i]) for k, v in betas}, float(short[i]))
        for i in rows
    ]
