"""A quantity that is linear in the dimensions, and the chance that it leaves its limits."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rbdo._arrays import BoolArray, FloatArray
from rbdo._tolerance.chain import Chain
from rbdo._tolerance.sums import Sum

_REPLICATES = 16
_STUDENT = 2.1314  # the 97.5% point of Student's t with 15 degrees of freedom


@dataclass(frozen=True)
class Linear:
    """constant + Σ slopeᵢ xᵢ, which must stay between `low` and `high`."""

    chain: Chain
    slopes: FloatArray
    constant: float = 0.0
    low: float = -math.inf
    high: float = math.inf

    @cached_property
    def noise(self) -> float:
        """What rounding may add to the sum. It keeps 0.1 + 0.2 within a limit of 0.3."""
        return 1e-14 * (float(np.abs(self.slopes) @ np.abs(self.chain.each("middle"))) + abs(self.constant))

    def tidy(self, value: float) -> float:
        """Return `value` without the digits that are rounding noise."""
        return round(value, -math.ceil(math.log10(self.noise))) + 0.0 if self.noise else value

    def at(self, attribute: str) -> float:
        return self.tidy(self.constant + math.fsum(self.slopes * self.chain.each(attribute)))

    @cached_property
    def rooms(self) -> list[float]:
        """The distance from the mean to each limit that there is, negative if the mean is past it."""
        mean = self.at("middle")
        return [room + self.noise for room in (mean - self.low, self.high - mean) if math.isfinite(room)]

    @cached_property
    def _per_tolerance(self) -> FloatArray:
        """Each row's std for a tolerance of 1."""
        return np.abs(self.slopes) / self.chain.each("level")

    @cached_property
    def _uniforms(self) -> FloatArray:
        """How many equal uniform variables add up to each row."""
        counts = {"normal": 0, "uniform": 1, "triangular": 2}
        return np.array([counts[each.distribution] for each in self.chain.dimensions], dtype=float)

    def variances(self, t: FloatArray) -> FloatArray:
        return (self._per_tolerance * t) ** 2

    def _sum(self, t: FloatArray) -> tuple[Sum, BoolArray]:
        """Return the scatter about the mean, and the rows that its uniform variables come from."""
        stds, counts = self._per_tolerance * t, self._uniforms
        flat = (counts > 0) & (stds > 0)
        widths = np.repeat((np.abs(self.slopes) * t)[flat] / counts[flat], counts[flat].astype(int))
        return Sum(stds[(counts == 0) & (stds > 0)], widths), flat

    def pf(self, t: FloatArray) -> float:
        scatter, _ = self._sum(t)
        return min(1.0, sum(map(scatter.tail, self.rooms)))

    def gradient(self, t: FloatArray) -> FloatArray:
        """Return ∂pf/∂tᵢ² for each row."""
        scatter, flat = self._sum(t)
        normal, uniform = zip(*map(scatter.slopes, self.rooms), strict=True)
        by_variance = np.full(len(t), sum(normal))
        by_variance[flat] = 3 * np.sum(uniform, axis=0)[np.cumsum(self._uniforms[flat].astype(int)) - 1]
        return np.asarray(self._per_tolerance**2 * np.maximum(by_variance, 1e-6 * max(by_variance.max(), 0)))

    def sampled_interval(self, t: FloatArray, rng: np.random.Generator) -> tuple[float, float]:
        """Return the 95% interval of pf from fresh assemblies."""
        scatter, _ = self._sum(t)
        points = 4181 if len(t) < 50 else 1597  # Fibonacci numbers suit the lattice
        estimates = np.sum([scatter.sampled_tail(d, rng, _REPLICATES, points) for d in self.rooms], axis=0)
        half = _STUDENT * estimates.std(ddof=1) / math.sqrt(_REPLICATES)
        return max(float(estimates.mean() - half), 0.0), min(float(estimates.mean() + half), 1.0)
