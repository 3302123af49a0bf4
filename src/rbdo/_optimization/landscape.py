"""The problem as the optimizer sees it: smooth objectives and margins on the unit cube."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from rbdo._arrays import FloatArray
from rbdo._optimization import costs, moments
from rbdo._optimization.frozen import Frozen
from rbdo._problem.cube import Cube
from rbdo._problem.objectives import FailureProbability, Moment
from rbdo._reliability import pbox
from rbdo._reliability.space import Designs, Space
from rbdo._reliability.sphere import FAR, Spheres

Betas = Callable[[Space, Sequence[str], Designs], Mapping[str, FloatArray]]

COARSE, FINE, FINAL = 1, 2, 3  # how much care an evaluation takes
_MOMENT_POINTS = {COARSE: 64, FINE: 512, FINAL: 8192}
_TAIL_POINTS = {COARSE: 4096, FINE: 32_768, FINAL: 131_072}
_TURNS = 3  # of the rough index toward the design point, where it has the last word on the slope
_LEEWAY = 0.4  # how far the rough index may fall short while frozen samples lead


class Heights(NamedTuple):
    """`objectives` is (m, objectives), with −β for a probability. `margins`, (m, rows), hold at ≥ 0."""

    objectives: FloatArray
    margins: FloatArray
    betas: dict[str, FloatArray]


class Landscape:
    """Each event's β is a rough index plus a `shift` that a check has found, or comes from `frozen` samples.

    The rows of the margins are the targets (β − aim), the constraints, and then the rough index's guards.
    """

    def __init__(self, space: Space, betas: Betas | None = None) -> None:
        problem = space.problem
        self.space, self.cube = space, Cube(problem._variables)
        self.aims = {event: -float(ndtri(pf)) for event, pf in problem._targets.items()}
        self.risks = [
            each.name for each in problem._objectives.values() if isinstance(each, FailureProbability)
        ]
        self.events = tuple(dict.fromkeys([*self.aims, *self.risks]))
        self.shifts = dict.fromkeys(self.events, 0.0)
        self.frozen: dict[str, list[Frozen]] = {}
        self.guarded: list[str] = []
        self.spheres = Spheres(space, self.aims, self.risks)
        self.method_betas = betas
        self.tails = False  # whether rare values turned out to matter to a mean or a deviation
        self.sampled = False  # whether samples will correct the level and the slope that are found here
        self.scalar: Callable[[FloatArray], FloatArray] = lambda objectives: objectives[:, 0]
        self.rows: list[str] = list(self.aims)  # names of the targets' and the constraints' rows
        self._sizes: dict[str, FloatArray] = {}
        keys = list(space.inputs.intervals)
        self._scenarios = pbox.parameters_at(space, keys, pbox.scenarios(len(keys), 4)) if keys else {}

    def fork(self) -> "Landscape":
        """Return a copy whose corrections are its own."""
        other = copy.copy(self)
        other.aims, other.shifts, other.frozen, other.guarded = dict(self.aims), dict(self.shifts), {}, []
        return other

    def __call__(self, z: FloatArray, care: int = FINE) -> Heights:
        designs = self.cube.designs(z)
        needed = [each for each in self.events if each not in self.frozen or each in self.guarded]
        rough = {name: beta + self.shifts[name] for name, beta in self.rough(needed, designs, care).items()}
        betas = rough | {
            name: np.min([each.beta(designs) for each in own], axis=0) for name, own in self.frozen.items()
        }
        objectives = self.objectives(designs, betas, care)
        rows = [betas[name] - aim for name, aim in self.aims.items()]
        rows += self._constraints(designs)
        rows += [rough[name] - self.aims[name] + _LEEWAY for name in self.guarded]
        margins = np.array(rows).reshape(len(rows), len(z)).T
        # A design whose cost is undefined must never win.
        undefined = ~np.isfinite(objectives).all(axis=1)
        if undefined.any():
            objectives[undefined] = np.inf
        return Heights(objectives, margins, betas)

    def rough(self, events: Sequence[str], designs: Designs, care: int = FINE) -> dict[str, FloatArray]:
        """Return the method's own β if it has a quick one, or the sphere's; the least over any intervals."""
        if not events:
            return {}
        cases, count = self.in_scenarios(designs)
        if self.method_betas:
            found = self.method_betas(self.space, events, cases)
            found = {name: np.clip(np.nan_to_num(found[name], nan=-FAR), -FAR, FAR) for name in events}
        else:
            found = self.spheres.betas(events, cases, 0 if care == COARSE or self.sampled else _TURNS)
        return {
            name: beta.reshape(-1, count).min(axis=1) if count > 1 else beta for name, beta in found.items()
        }

    def objectives(self, designs: Designs, betas: Designs, care: int = FINAL) -> FloatArray:
        columns = []
        for objective in self.space.problem._objectives.values():
            if isinstance(objective, FailureProbability):
                columns.append(-betas[objective.name])
                continue
            cases, count = self.in_scenarios(designs)
            if isinstance(objective, Moment):
                points = (_TAIL_POINTS if self.tails else _MOMENT_POINTS)[care]
                size = _MOMENT_POINTS[COARSE] if self.space.problem._expensive else points
                values = moments.smooth(self.space, objective, cases, size, self.tails)
            else:
                values = costs.cost(self.space, objective, cases)
            columns.append(values.reshape(-1, count).max(axis=1) if count > 1 else values)
        return np.array(columns).T

    def _constraints(self, designs: Designs) -> list[FloatArray]:
        """Return each entry of each constraint, in units of how much it varied when first seen."""
        rows: list[FloatArray] = []
        for name, function in self.space.problem._constraints.items():
            cases, count = self.in_scenarios(designs)
            values = costs.nominal(self.space, function, cases)
            values = values.reshape(-1, count, values.shape[1]).min(axis=1)
            if name not in self._sizes:
                finite = np.sort(np.abs(np.nan_to_num(values, posinf=0, neginf=0)), axis=0)
                usual = np.where(finite[len(finite) // 4] > 1e-100, finite[len(finite) // 4], finite[-1])
                self._sizes[name] = np.where(usual > 1e-100, usual, 1.0)
                self.rows += [name] * values.shape[1]
            rows += list(np.clip(np.nan_to_num(values / self._sizes[name], nan=-FAR), -FAR, FAR).T)
        return rows

    def in_scenarios(self, designs: Designs) -> tuple[Designs, int]:
        if not self._scenarios:
            return designs, 1
        m, count = len(next(iter(designs.values()))), len(next(iter(self._scenarios.values())))
        cases = {name: np.repeat(values, count) for name, values in designs.items()}
        return cases | {key: np.tile(values, m) for key, values in self._scenarios.items()}, count
