"""Planned runs of what is costly, and the stand-in problem that is fitted to them."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from rbdo._arrays import BoolArray, FloatArray
from rbdo._errors import BudgetSpent
from rbdo._reliability.job import Job
from rbdo._reliability.space import Values
from rbdo._surrogates.costly import Arrays, Costly, arguments_at, as_built, cheap_model, reach
from rbdo.methods._stand_in import Fitter, Output, StandIn, steady_functions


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
        steady = [name for each in steady_functions(self.problem) for name in each.arguments]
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

    def fit(self, wanted: Callable[[Arrays], BoolArray] | None = None) -> StandIn:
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


def _named(name: str, output: Output, values: Arrays) -> Arrays:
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
