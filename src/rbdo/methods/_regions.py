"""Boxes of designs around a centre, for surrogates that close in on an optimum."""

from collections.abc import Mapping

import numpy as np

from rbdo._arrays import BoolArray, FloatArray
from rbdo._problem.cube import Cube
from rbdo._problem.design import Choice, Variable
from rbdo._surrogates.costly import Arrays

Design = Mapping[str, float]


class Region:
    """The designs within `radius` of `centre`, as a share of each side of the whole cube."""

    def __init__(self, whole: Cube, centre: Design | None = None, radius: float = 0.5) -> None:
        self.whole, self.centre, self.radius = whole, centre, radius
        self._middle = np.full(len(whole.names), 0.5) if centre is None else whole.points(centre)[0]
        reach = np.where(
            whole.free, radius, np.maximum(radius, 1 / np.maximum(whole.levels, 1))
        )  # a neighbour
        ends = whole.designs(np.clip([self._middle - reach, self._middle + reach], 0, 1))
        self.cube = Cube(
            {name: _between(each, *ends[name].tolist()) for name, each in whole.variables.items()}
        )

    def holds(self, values: Arrays) -> BoolArray:
        x = np.column_stack([values[name] for name in self.cube.names])
        return np.asarray(((self.cube.low <= x) & (x <= self.cube.high)).all(axis=1))

    def confines(self, design: Design) -> bool:
        """Whether the design lies against a side that the problem itself does not have."""
        low, high, x = self.cube.low, self.cube.high, np.array([design[name] for name in self.cube.names])
        near = 1e-3 * (high - low)
        at_low, at_high = (
            (low > self.whole.low) & (x <= low + near),
            (high < self.whole.high) & (x >= high - near),
        )
        return bool((at_low | at_high).any())

    def step(self, design: Design) -> FloatArray:
        """Return the way from the centre to a design, in the whole cube."""
        return np.asarray(self.whole.points(design)[0] - self._middle)


def _between(variable: Variable, low: float, high: float) -> Variable:
    if isinstance(variable, Choice):
        return Choice(each for each in variable.values if low <= each <= high)
    return type(variable)(low, high)  # type: ignore[arg-type]
