"""A problem on surrogates, and how far they can be trusted."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rbdo._arrays import BoolArray, FloatArray
from rbdo._functions.binding import Function
from rbdo._learning.hazard import Hazard
from rbdo._problem.objectives import Moment
from rbdo._problem.problem import Problem
from rbdo._reliability.job import Job
from rbdo._reliability.sobol import spread_normals
from rbdo._reliability.space import Space, _Scope
from rbdo._surrogates.costly import Arrays, table
from rbdo._surrogates.process import Process, enclosing, fit

_SAFE = 7.0  # a margin of this many standard deviations needs no accuracy


class Predictor(Protocol):
    loo_errors: FloatArray  # each y, less its prediction from other runs

    def predict(self, x: FloatArray) -> FloatArray: ...


Fitter = Callable[[FloatArray, FloatArray, Predictor | None], Predictor]


def kriging(x: FloatArray, y: FloatArray, last: Predictor | None) -> Process:
    """The `Fitter` of the moment methods."""
    return fit(x, y, start=last if isinstance(last, Process) else None, noisy=True)


def steady_functions(problem: Problem) -> list[Function]:
    """Return the objectives and constraints, which are taken as built."""
    objectives = [
        each.function if isinstance(each, Moment) else each for each in problem._objectives.values()
    ]
    return [each for each in (*objectives, *problem._constraints.values()) if isinstance(each, Function)]


class Output:
    """One output's surrogate. Beyond the border between good and failed runs, it fails too."""

    def __init__(
        self,
        names: tuple[str, ...],
        given: Arrays,
        y: FloatArray,
        fitter: Fitter,
        last: "Output | None",
        each_time: bool,
    ) -> None:
        self.names, self._y = names, y
        x = table(given, names)
        placed = np.all(np.isfinite(x), axis=1)  # an earlier model may have failed
        self._good: BoolArray = placed & np.isfinite(y).reshape(len(y), -1).all(axis=1)
        self.errors = np.zeros_like(y)
        self.fits: dict[float | None, Predictor] = {}
        for t in np.unique(given["t"]).tolist() if each_time else [None]:
            rows = self._good if t is None else self._good & (given["t"] == t)
            if rows.sum() > 1:
                self.fits[t] = fitter(x[rows], y[rows], last.fits.get(t) if last else None)
                self.errors[rows] = self.fits[t].loo_errors
        self._hazard = None
        if self.fits and (lost := placed & ~self._good).any():
            self._box = enclosing(x[placed])
            self._hazard = Hazard(self._scaled(x[self._good]), self._scaled(x[lost]))
            ends = np.unique(y[lost][~np.isfinite(y[lost])])
            self._beyond = ends[0] if len(ends) == 1 else np.nan  # an infinite margin may well be a safe one

    def _scaled(self, x: FloatArray) -> FloatArray:
        return (x - self._box[0]) / self._box[1]

    def predict(self, values: Arrays) -> FloatArray:
        x = table(values, self.names)
        if None in self.fits and np.isfinite(x).all():
            y = self.fits[None].predict(x)
        else:
            y = np.full((len(x), *self._y.shape[1:]), np.nan)
            for t, fitted in self.fits.items():
                if (rows := np.isfinite(x).all(axis=1) & (t is None or values["t"] == t)).any():
                    y[rows] = fitted.predict(x[rows])
        if self._hazard:
            y[self._hazard.clearance(self._scaled(x)) < 0] = self._beyond
        return y


@dataclass(frozen=True, eq=False)
class StandIn:
    """The problem on surrogates, and the runs that they were fitted to."""

    problem: Problem
    outputs: Mapping[str, Output]
    u: FloatArray
    values: Arrays

    def doubts(self, design: Mapping[str, float]) -> dict[str, float]:
        """Return each limit state's cross-validated error, in units of its scatter at this design.

        It is 0 for one so far from its limit that the error cannot matter.
        """
        doubts = {}
        for name, function in self.problem._limit_states.items():
            error, (mean, std) = self._error(function, True), self._scatter(function, design, True)
            clear = mean - 5 * error > _SAFE * std
            doubts[name] = 0.0 if clear else _ratio(error, std, mean)
        return doubts

    def steady_doubt(self, design: Mapping[str, float]) -> float:
        """Return the largest such error among the objectives and constraints, against their spread."""
        doubts = [0.0]
        for function in steady_functions(self.problem):
            if error := self._error(function, False):
                mean, std = self._scatter(function, design, False)
                doubts.append(_ratio(error, std or _moments(self._at_runs(function, {}, False))[1], mean))
        return max(doubts)

    def _at_runs(self, function: Function, changed: Arrays, aged: bool) -> FloatArray:
        shape = (len(self.u),)
        scope = _Scope(Job(self.problem), {**self.values, **changed}, shape, aged)
        return np.asarray(function(scope.take(function.arguments), shape).reshape(*shape, -1).min(axis=1))

    def _error(self, function: Function, aged: bool) -> float:
        foretold = {name: self.values[name] - each.errors for name, each in self.outputs.items()}
        with np.errstate(invalid="ignore"):
            errors = self._at_runs(function, foretold, aged) - self._at_runs(function, {}, aged)
        # The corners of the box are foretold worst, and matter least.
        far = np.maximum((self.u**2).sum(axis=1) - 9, 0) / (4 * math.sqrt(self.u.shape[1] or 1))
        known = np.isfinite(errors)
        if not known.any():
            return 0.0
        return math.sqrt(np.average(errors[known] ** 2, weights=np.exp(far[known].min() - far[known])))

    def _scatter(self, function: Function, design: Mapping[str, float], aged: bool) -> tuple[float, float]:
        inputs = self.problem._inputs
        middle = {key: (box.low + box.high) / 2 for key, box in inputs.intervals.items()}
        u = spread_normals(np.random.default_rng(0), max(inputs.dimension, 1), 256)
        (g,) = Space(Job(self.problem)).evaluate((function,), dict(enumerate(u)), {**design, **middle}, aged)
        return _moments(g.min(axis=(-2, -1)))


def _moments(values: FloatArray) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    return (float(finite.mean()), float(finite.std() * (np.ptp(finite) > 0))) if finite.size else (0.0, 0.0)


def _ratio(error: float, std: float, mean: float) -> float:
    if error <= 1e-12 * abs(mean):
        return 0.0
    return error / (std or abs(mean)) if std or mean else math.inf
