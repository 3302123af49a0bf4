"""The dimensions of a stack, once the table is understood."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rbdo._arrays import FloatArray
from rbdo._tolerance.costs import Cost

# Half-width over standard deviation. A normal row states its own.
LEVELS = {"uniform": math.sqrt(3), "triangular": math.sqrt(6)}


@dataclass(frozen=True, kw_only=True)
class Dimension:
    """One row. Its band is `middle` ± `tolerance`, and it scatters symmetrically about the middle."""

    name: str
    row: int
    nominal: float
    middle: float
    tolerance: float  # NaN if the table leaves it to be allocated
    sensitivity: float  # with the direction's sign
    distribution: str = "normal"
    level: float = 3.0  # tolerance / standard deviation
    unit: str = ""
    fixed: bool = False
    cost: Cost | None = None
    least: float = 0.0
    greatest: float = math.inf

    def deviations(self, t: float) -> tuple[float, float]:
        """Return the upper and lower deviations from the nominal at half-width `t`."""
        offset, digits = (
            self.middle - self.nominal,
            13 - math.ceil(math.log10(abs(self.nominal) + t + 1e-200)),
        )
        return round(offset + t, digits) + 0.0, round(offset - t, digits) + 0.0


@dataclass(frozen=True, kw_only=True)
class Chain:
    """The rows, and how the table was understood."""

    dimensions: tuple[Dimension, ...]
    source: str
    unit: str
    directed: bool  # whether the table says how its rows add up to a gap
    columns: dict[str, str]  # heading → meaning
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def each(self, attribute: str) -> FloatArray:
        return np.array([getattr(dimension, attribute) for dimension in self.dimensions], dtype=float)

    @cached_property
    def names(self) -> list[str]:
        return [dimension.name for dimension in self.dimensions]

    def costs(self, t: FloatArray) -> FloatArray:
        """Return each row's cost; rows run along the last axis."""
        costs: list[Any] = [
            each.cost(t[..., at]) if each.cost else np.zeros(t.shape[:-1])
            for at, each in enumerate(self.dimensions)
        ]
        return np.stack(costs, axis=-1)
