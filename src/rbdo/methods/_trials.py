"""Planned runs of what is costly, and the stand-in problem that is fitted to them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from rbdo._arrays import BoolArray, FloatArray
from rbdo._errors import BudgetSpent
from rbdo._functions.binding import Function
from rbdo._problem.objectives import Moment
from rbdo._problem.problem import Problem
from rbdo._reliability.job import Job
from rbdo._reliability.sobol import spread_normals
from rbdo._reliability.space import Space, Values, _Scope
from rbdo._surrogates.costly import Arrays, Costly, arguments_at, as_built, cheap_model, reach, table
from rbdo._surrogates.process import Process, enclosing, fit

_SAFE = 7.0  # a margin of this many standard deviations needs no accuracy


class Predictor(Protocol):
    loo_errors: FloatArray  # each y, less its prediction from other runs

    def predict(self, x: FloatArray) -> FloatArray: ...


Fitter = Callable[[FloatArray, FloatArray, Predictor | None], Predictor]


def kriging(x: FloatArray, y: FloatArray, last: Predictor | None) -> Process:
    """The `Fitter` of the moment methods."""
    return fit(x, y, start=last if isinstance(last, Process) else None, noisy=True)


class Batch(NamedTuple):
    u: FloatArray  # (n, dimension)
    values: Arrays  # each variable as built, and each costly output
    inputs: Mapping[str, Arrays]  # what each output's model was given


class Trials:
    """The runs of one job. With `each_time`, every service time gets surrogates of its own."""

    def __init__(self, job: Job, fitter: Fitter, each_time: bool = False) -> None:
        self.job = job
        self.costly = Costly(job)
        self.problem = self.costly.problem
        self.points = 0
        self._fitter = fitter
        self._cheap = Job(self.problem)  # for the models that are not learned
        self._batches: list[Batch] = []
        self._outputs: dict[str, Output] = {}
        steady = [name for each in _steady(self.problem) for name in each.arguments]
        self.timed = "t" in reach(self.problem, self.costly.outputs) and bool(self.problem.times)
        self.each_time = each_time and self.timed
        self.each_time &= not set(reach(self.problem, steady)) & set(self.costly.outputs)
        used = reach(self.problem, self.costly.outputs)
        self.columns = self.problem._inputs.columns(used)
        self.size = max((len(self.costly.arguments(name)) for name in self.costly.outputs), default=0)

    @property
    def affordable(self) -> float:
        """Return how many more points `max_calls` allows, were none of them in the cache."""
        if self.job.max_calls is None:
            return math.inf
        return self.job.max_calls // max(len(self.costly.models), 1) - self.points

    def run(self, u: FloatArray, design: Values) -> None:
        """Run the models at the rows of u. `design` holds the interval parameters and "t" too."""
        values = as_built(self.problem, u, design)
        valid = np.all([np.isfinite(each) for each in values.values()], axis=0)
        values = {name: each[valid] for name, each in values.items()}
        inputs: dict[str, Arrays] = {}
        for model in self.costly.models:
            given = arguments_at(self._cheap, model, values)
            values |= self.costly.run(model, given)
            inputs |= dict.fromkeys(model.outputs, given)
        self._batches.append(Batch(u[valid], values, inputs))
        self.points += len(u)

    def scatter(self, count: int, radius: float, designs: Callable[[FloatArray], Values]) -> None:
        """Run a Latin hypercube over u within ±`radius`, times, intervals and `designs(unit cube)`."""
        from scipy.stats import qmc

        inputs, times = self.problem._inputs, np.array(self.problem.times or [0.0])
        repeats = len(times) if self.each_time else 1
        if self.affordable < count * repeats:
            count = int(self.affordable // repeats)
            if self.points or count < self.size + 2:
                raise BudgetSpent
        widths = np.cumsum([inputs.dimension, len(self.problem._variables), len(inputs.intervals), 1])
        unit = qmc.LatinHypercube(widths[-1], rng=self.job.stream("trials", self.points)).random(count)
        u, chosen, ends, when = np.split(np.tile(unit, (repeats, 1)), widths[:-1], axis=1)
        t = np.repeat(times, count) if self.each_time else times[(when[:, 0] * len(times)).astype(int)]
        self.run(radius * (2 * u - 1), {**designs(chosen), **self.unsettled(ends, t)})

    def unsettled(self, unit: FloatArray, t: FloatArray) -> dict[str, FloatArray]:
        """Return the interval parameters at points of a unit cube, and the times if there are any."""
        boxes = self.problem._inputs.intervals.items()
        values = {key: box.low + unit[:, i] * (box.high - box.low) for i, (key, box) in enumerate(boxes)}
        return values | ({"t": t} if self.problem.times else {})

    def fit(self, wanted: Callable[[Arrays], BoolArray] | None = None) -> "StandIn":
        """Return the stand-in from all runs, or from those whose variables are `wanted`."""
        values = _joined([batch.values for batch in self._batches])
        rows = wanted(values) if wanted else slice(None)
        values = {name: each[rows] for name, each in values.items()}
        outputs = {}
        for name in self.costly.outputs:
            given = {k: v[rows] for k, v in _joined([batch.inputs[name] for batch in self._batches]).items()}
            names = self.costly.arguments(name)
            if self.each_time:
                given, names = given | {"t": values["t"]}, tuple(dict.fromkeys([*names, "t"]))
            last = self._outputs.get(name)
            outputs[name] = Output(names, given, values[name], self._fitter, last, self.each_time)
        self._outputs = outputs
        models = [cheap_model(partial(_named, k, each), each.names, [k]) for k, each in outputs.items()]
        u = np.concatenate([batch.u for batch in self._batches])[rows]
        return StandIn(self.costly.stand_in(models), outputs, u, values)


def _named(name: str, output: "Output", values: Arrays) -> Arrays:
    return {name: output.predict(values)}


def _joined(parts: list[Arrays]) -> dict[str, FloatArray]:
    """Join batches. One in which every run failed does not know how many entries an output has."""
    joined = {}
    for name in parts[0]:
        entries = max(part[name].shape[1:] for part in parts)
        arrays = [part[name] for part in parts]
        joined[name] = np.concatenate(
            [a if a.shape[1:] == entries else np.full((len(a), *entries), np.nan) for a in arrays]
        )
    return joined


def _steady(problem: Problem) -> list[Function]:
    """Return the objectives and constraints, which are taken as built."""
    objectives = [
        each.function if isinstance(each, Moment) else each for each in problem._objectives.values()
    ]
    return [each for each in (*objectives, *problem._constraints.values()) if isinstance(each, Function)]


class Output:
    """One output's surrogate. Where the nearest run failed, it fails too."""

    def __init__(
        self,
        names: tuple[str, ...],
        given: Arrays,
        y: FloatArray,
        fitter: Fitter,
        last: "Output | None",
        each_time: bool,
    ) -> None:
        from scipy.spatial import KDTree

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
        self._tree = None
        if placed.any() and not self._good[placed].all():
            self._box, self._rows = enclosing(x[placed]), np.flatnonzero(placed)
            self._tree = KDTree((x[placed] - self._box[0]) / self._box[1])

    def predict(self, values: Arrays) -> FloatArray:
        x = table(values, self.names)
        if None in self.fits and np.isfinite(x).all():
            y = self.fits[None].predict(x)
        else:
            y = np.full((len(x), *self._y.shape[1:]), np.nan)
            for t, fitted in self.fits.items():
                if (rows := np.isfinite(x).all(axis=1) & (t is None or values["t"] == t)).any():
                    y[rows] = fitted.predict(x[rows])
        if self._tree is not None:
            nearest = self._rows[self._tree.query(np.nan_to_num((x - self._box[0]) / self._box[1]))[1]]
            failed = ~self._good[nearest]
            y[failed] = np.where(np.isfinite(known := self._y[nearest[failed]]), y[failed], known)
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
        for function in _steady(self.problem):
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
