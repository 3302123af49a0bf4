"""What the tolerances may add up to."""

from dataclasses import dataclass
from typing import ClassVar

from rbdo._arrays import FloatArray
from rbdo._tolerance.linear import Linear


@dataclass(frozen=True)
class YieldBudget:
    """The pf of a linear stack may reach `target`."""

    linear: Linear
    target: float
    power: ClassVar[int] = 2

    def excess(self, t: FloatArray) -> float:
        """Return a number that is positive where the tolerances are too wide, and rises with them."""
        return float((self.linear.pf(t) / self.target) ** 0.125 - 1)  # nearly straight, and finite at pf = 0

    def weights(self, t: FloatArray) -> FloatArray:
        return self.linear.weights(t)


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
