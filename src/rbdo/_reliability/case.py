"""The protocol between the verbs and a method."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from rbdo._arrays import FloatArray
from rbdo._errors import InputError
from rbdo._reliability.goal import Goal
from rbdo._reliability.space import Space
from rbdo._results.estimate import Estimate


class Case:
    """A problem at one design, as functions of independent standard normal variables.

    `events` names the estimates that are wanted: limit states, and "system".
    """

    def __init__(
        self,
        space: Space,
        design: Mapping[str, float],
        events: tuple[str, ...] | None = None,
        purpose: object = "analysis",
    ) -> None:
        self.design = dict(design)
        self.dimension: int = space.inputs.dimension
        self.events = space.problem._events if events is None else events
        self.limit_states = space.members(self.events)
        self.rng = space.job.stream(purpose)
        self._space = space
        self._job = space.job
        self._goals: dict[str, Goal] = {}  # set by the optimizer, for methods that can aim at them
        self._findings: dict[str, Any] = {}  # where the failures lie, for the optimizer to go on from
        self._warnings: dict[str, None] = {}

    def evaluate(self, u: ArrayLike) -> dict[str, FloatArray]:
        """Return the margin of each event at the rows of `u`, which has `dimension` columns.

        A margin is the least over service times and entries. It fails at ≤ 0, and is −inf if undefined.
        """
        points = np.asarray(u, dtype=float)
        if points.ndim != 2 or points.shape[1] != self.dimension:
            raise InputError(f"evaluate takes an array of shape (n, {self.dimension}), not {points.shape}.")
        step = self._space.chunk(self._space.functions(self.events))
        names = tuple(dict.fromkeys([*self.limit_states, *self.events]))
        found = {name: np.empty(len(points)) for name in names}
        for start in range(0, len(points), step):
            columns = dict(enumerate(np.ascontiguousarray(points[start : start + step].T)))
            for name, g in self._space.margins(names, columns, self.design).items():
                found[name][start : start + step] = np.where(np.isnan(g), -np.inf, g)
        return found

    def warn(self, text: str) -> None:
        """Add a sentence to the result's warnings."""
        self._warnings[text] = None


class Method(Protocol):
    """Anything with this one method can be passed as `method`."""

    def estimate(self, case: Case) -> Mapping[str, Estimate]:
        """Return an `Estimate` for each of `case.events`. If "system" is left out, it is bounded for you."""
        ...
