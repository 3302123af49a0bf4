"""What the tolerances may add up to."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from rbdo._arrays import FloatArray
from rbdo._tolerance.linear import Linear


@dataclass(frozen=True)
class YieldBudget:
    """The pfs of linear quantities may add up to `target`."""

    linears: tuple[Linear, ...]
    target: float
    power: ClassVar[int] = 2

    def pf(self, t: FloatArray) -> float:
        return sum(linear.pf(t) for linear in self.linears)

    def excess(self, t: FloatArray) -> float:
        """Return a number that is positive where the tolerances are too wide, and rises with them."""
        return float((self.pf(t) / self.target) ** 0.125 - 1)  # nearly straight, and finite at pf = 0

    @cached_property
    def _by_variance(self) -> FloatArray:
        shares = (each.variances(np.ones_like(each.slopes)) / min(each.rooms) ** 2 for each in self.linears)
        weights = np.sum(list(shares), axis=0)
        return np.asarray(weights / weights.max())

    def weights(self, t: FloatArray) -> FloatArray:
        """Return ∂pf/∂tᵢ² up to a common factor, or where nothing fails, the rows' variances."""
        gradient = np.sum([linear.gradient(t) for linear in self.linears], axis=0)
        if not gradient.max() > 0:
            return self._by_variance
        return np.asarray(np.maximum(gradient / gradient.max(), 1e-12 * self._by_variance))


@dataclass(frozen=True)
class LoadBudget:
    """Σ weightᵢ tᵢ^power may reach `allowed`."""

    fixed_weights: FloatArray
    power: int
    allowed: float

    def excess(self, t: FloatArray) -> float:
        return float(self.fixed_weights @ t**self.power) - self.allowed * (1 + 1e-12)

    def weights(self, t: FloatArray) -> FloatArray:
        return self.fixed_weights


Budget = YieldBudget | LoadBudget
