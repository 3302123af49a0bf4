"""The problem as it would be if every doubt went one way."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from rbdo._arrays import FloatArray
from rbdo._functions.binding import Function
from rbdo._learning.belief import Belief
from rbdo._learning.emulator import Emulator
from rbdo._models.model import Model
from rbdo._problem.objectives import FailureProbability, Mean, Moment, Objective, Std
from rbdo._problem.problem import Problem
from rbdo._reliability import sobol
from rbdo._surrogates.costly import Arrays, as_built, cheap_model, fresh_name, with_objectives

_SAMPLES = 128  # for a hopeful standard deviation


class Leaning:
    """Errs by k standard deviations: on the hopeful side for k > 0, and on the safe side for k < 0.

    `hope` places the border of the failed runs, as in `Hazard.clearance`. Each function becomes the output
    of a cheap model that takes the variables as built, so the problem has no degradation of its own.
    """

    def __init__(self, belief: Belief, k: float, hope: float) -> None:
        self._belief, self._k, self._hope = belief, k, hope
        self._models: list[Model] = []

    def for_analysis(self, **keywords: Any) -> Problem:
        problem = self._belief.problem
        states = {name: self._margin(each, steady=True) for name, each in problem._limit_states.items()}
        return self._problem(limit_states=states, objective=None, constraints=None, **keywords)

    def for_search(self) -> Problem:
        problem = self._belief.problem
        constraints = {
            name: self._output(each, self._side(each, self._k, aged=False), aged=False)
            for name, each in problem._constraints.items()
        }
        for each in self._belief.emulators:
            if each.hazard:
                constraints[f"{each.model.name} works"] = self._works(each)
        return self._problem(
            limit_states={
                name: self._margin(each, steady=False) for name, each in problem._limit_states.items()
            },
            objective=with_objectives(
                problem, {k: self._cost(each) for k, each in problem._objectives.items()}
            ),
            constraints=constraints,
        )

    def _problem(self, **keywords: Any) -> Problem:
        return self._belief.problem._replace(models=self._models, degradation=None, **keywords)

    def _side(self, function: Function, k: float, aged: bool = True) -> Callable[[Arrays], FloatArray]:
        def side(values: Arrays) -> FloatArray:
            reading = self._belief.read(function, values, abs(k), aged)
            return reading.high if k > 0 else reading.low

        return side

    def _margin(self, function: Function, steady: bool) -> Any:
        """Unless `steady`, a hazard that no scatter reaches is left to its constraint."""
        belief, side = self._belief, self._side(function, self._k)
        design = belief.problem._variables
        sources = [
            each
            for each in belief.sources(function)
            if steady or any(name not in design for name in belief.variables(tuple(each.hazard_arguments)))
        ]
        return self._output(function, lambda x: belief.guarded(function, side(x), x, self._hope, sources))

    def _works(self, emulator: Emulator) -> str:
        """The model must work at the design itself, with every random input at its median."""
        problem = self._belief.problem

        def clearance(design: Arrays) -> FloatArray:
            u = np.zeros((len(next(iter(design.values()))), problem._inputs.dimension))
            values = as_built(problem, u, middle(problem) | dict(design))
            return self._belief.clearance(emulator, values, self._hope, aged=False)

        return self._model(problem._variables, clearance)

    def _cost(self, objective: Objective) -> Any:
        k = -max(self._k, 0.0)  # a cost is never taken on the safe side: it is reported
        if isinstance(objective, FailureProbability):
            return objective
        if not isinstance(objective, Moment):
            return self._output(objective, self._side(objective, k, aged=False), aged=False)
        function = objective.function
        if not objective.spread:
            return Mean(self._output(function, self._side(function, k)))
        if k and self._belief.is_doubtful(function):
            return self._least_std(function)
        return Std(self._output(function, self._side(function, 0.0)))

    def _least_std(self, function: Function) -> str:
        """An error changes a standard deviation by no more than its own, and mostly by far less."""
        belief, problem = self._belief, self._belief.problem
        u = sobol.spread_normals(belief.job.stream("hope"), problem._inputs.dimension, _SAMPLES).T
        fixed = middle(problem)

        def least(design: Arrays) -> FloatArray:
            count = len(next(iter(design.values())))
            repeated = {name: np.repeat(each, _SAMPLES) for name, each in design.items()}
            values = as_built(problem, np.tile(u, (count, 1)), fixed | repeated)
            reading = belief.read(function, values, self._k / 3.0)
            mid, width = (each[:, 0].reshape(count, -1) for each in (reading.mid, reading.high - reading.low))
            return np.asarray(mid.std(axis=1) - np.sqrt(np.mean(width**2, axis=1)) / 2.0)

        return self._model(problem._variables, least)

    def _output(self, function: Function, compute: Callable[[Arrays], FloatArray], aged: bool = True) -> Any:
        names = self._belief.variables(function.arguments, aged)
        return self._model(names, compute) if names else function.source

    def _model(self, arguments: Iterable[str], compute: Callable[[Arrays], FloatArray]) -> str:
        name = fresh_name(str(len(self._models)), self._belief.problem._names)
        self._models.append(cheap_model(lambda values: {name: compute(values)}, arguments, [name]))
        return name


def middle(problem: Problem) -> dict[str, Any]:
    """Return the middle of each interval parameter, and the last service time."""
    values = {key: (each.low + each.high) / 2.0 for key, each in problem._inputs.intervals.items()}
    return values | ({"t": problem.times[-1]} if problem.times else {})
