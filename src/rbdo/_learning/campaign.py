"""All the runs of one job, from the first spread-out ones to the last."""

from collections.abc import Mapping
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist, pdist
from threadpoolctl import ThreadpoolController

from rbdo._arrays import BoolArray, FloatArray
from rbdo._errors import BudgetSpent, InputError
from rbdo._learning.belief import Belief
from rbdo._learning.choice import Plan, Question, farthest
from rbdo._learning.emulator import Emulator
from rbdo._models.model import BoundModel
from rbdo._problem.cube import Cube
from rbdo._problem.design import Choice
from rbdo._reliability.job import Job
from rbdo._reliability.space import _Scope
from rbdo._surrogates.costly import Arrays, Costly, arguments_at, as_built, reach, table

MOST_INPUTS = 100
LARGEST_BATCH = 64

_POOL = 2048
_LAYOUTS = 40  # Latin hypercubes tried for the first runs
_MOST_RUNS = 1000


class OutOfPatience(Exception):
    """The surrogates have not settled in many times the usual number of runs."""


class Campaign:
    """Covers one `design`, or all of them, to `radius` standard deviations."""

    def __init__(
        self, job: Job, batch: int, radius: float, design: Mapping[str, float] | None = None
    ) -> None:
        self.job, self.batch = job, batch
        self.costly = Costly(job)
        self.problem = self.costly.problem
        self.emulators: list[Emulator] = []
        self.stopped = False
        self._design = design
        self._radius = radius
        self._rng = job.stream("first runs")
        self._width = len(self.problem._variables) + len(self.problem._inputs.intervals) + 1
        self._width += self.problem._inputs.dimension
        pool = self._spread(np.clip(self._rng.uniform(-0.02, 1.02, (_POOL, self._width)), 0.0, 1.0), radius)
        valid = np.isfinite(table(pool, list(pool))).all(axis=1)
        self._pool = {name: each[valid] for name, each in pool.items()}
        self._belief: Belief | None = None
        self._threads = ThreadpoolController()

    def __enter__(self) -> Self:
        """Hold BLAS to one thread between runs: a last digit that differs would lead to other runs."""
        self._limit = self._threads.limit(limits=1, user_api="blas")
        return self

    def __exit__(self, *_: object) -> None:
        self._limit.restore_original_limits()

    @property
    def runs(self) -> int:
        """Counts the runs that a cache replayed too, so that a rerun takes the same path."""
        return sum(each.count + each.flukes for each in self.emulators)

    @property
    def failures(self) -> int:
        return sum(len(each.failed) for each in self.emulators)

    @property
    def usual_runs(self) -> int:
        return max(sum(16 + 8 * each.dimension for each in self.emulators), 16) + 4 * (self.batch - 1)

    @property
    def belief(self) -> Belief:
        if self._belief is None:
            for each in self.emulators:
                each.refit()
            self._belief = Belief(self.costly, self.emulators, self._pool)
        return self._belief

    @property
    def informed(self) -> bool:
        """Whether every model has run well often enough for a surrogate."""
        started = len(self.emulators) == len(self.costly.models)
        return started and all(len(each.good) > min(each.dimension, 2) for each in self.emulators)

    def begin(self) -> None:
        """Run each model at points spread over its domain, in the order in which they feed each other."""
        self.job.tell("first runs")
        if min(self.job.runner.worker_count, LARGEST_BATCH) > self.batch and self.job.problem._expensive:
            workers = self.job.runner.worker_count
            self.job.warn(
                f"Of the {workers} workers, {workers - self.batch} stood idle after the first runs. To use "
                "them all, at the price of more runs, pass "
                f"method=rbdo.methods.ActiveKriging(batch={min(workers, LARGEST_BATCH)})."
            )
        for model in self.costly.models:
            earlier = self.belief.job if self.emulators else Job(self.problem)
            given = arguments_at(earlier, model, self._pool)
            valid = np.isfinite(table(given, model.arguments)).all(axis=1)
            if not valid.any():
                raise InputError(f"the inputs of {model.name} are undefined (NaN) wherever we looked.")
            emulator = Emulator(self.costly, model, {name: each[valid] for name, each in given.items()})
            if emulator.dimension > MOST_INPUTS:
                raise InputError(
                    f"{model.name} has {emulator.dimension} inputs that vary, and kriging takes at most "
                    f"{MOST_INPUTS}. Make the least important ones constants, or use method='form'."
                )
            self.emulators.append(emulator)
            self._belief = None
            emulator.adopt(*self.job.runner.imported(model))
            self._first_runs(
                emulator, earlier, Question(emulator, emulator.domain[self._sensible(self._pool)[valid]], {})
            )

    def run(self, plan: Plan) -> None:
        allowed = min(max(5 * self.usual_runs, self.job.max_calls or 0), _MOST_RUNS)
        if self.runs >= allowed:
            raise OutOfPatience
        self._belief = None
        self.__exit__()  # the solver keeps its threads
        try:
            for emulator, points in plan.items():
                emulator.run(np.array(points))
        finally:
            self.__enter__()

    def explore(self, count: int) -> Plan:
        """Return runs in the emptiest parts of the domain."""
        return farthest([Question(each, each.domain, {}) for each in self.emulators], count)

    def explain(self, stop: BaseException) -> None:
        """Warn of why the runs ended early."""
        self.stopped = True
        if isinstance(stop, OutOfPatience):
            self.job.warn(
                f"The surrogates had not settled after {self.runs} runs: the outputs may jump, or be noisy. "
                "Return smoother outputs (each stress, not the largest), or raise max_calls to go on."
            )
        else:
            cause = f"max_calls={self.job.max_calls}" if isinstance(stop, BudgetSpent) else "Ctrl-C"
            self.job.warn(
                f"Stopped by {cause} before the surrogates had settled, so their own estimate of their error "
                "is not to be trusted yet. Run it again to go on: finished runs of a Model are reused."
            )

    def note_failures(self) -> None:
        for each in self.emulators:
            if each.flukes:
                self.job.warn(
                    f"{each.model.name} worked right beside {each.flukes} of the points at which it failed. "
                    "Those failures were put down to the solver after all, and not to the design. Give the "
                    "model `retries` if it crashes by chance."
                )
            if each.hazard:
                self.job.warn(
                    f"{each.model.name} fails in a region of {', '.join(each.hazard_arguments)}. That region "
                    "counts as failure, and an optimum stays out of it. Mend the model if it should work "
                    "there."
                )

    def _first_runs(self, emulator: Emulator, earlier: Job, spare: Question) -> None:
        count = 2 * emulator.dimension + 4
        spare = spare if len(spare.x) >= 4 * count else Question(emulator, emulator.domain, {})
        if emulator.count:
            count = max(count - emulator.count, 0)
        else:
            layouts = [self._layout(emulator.model, earlier, count) for _ in range(_LAYOUTS)]
            best = max(
                layouts, key=lambda x: (len(x) > count / 2, pdist(emulator.scaled(x)).min(initial=9.0))
            )
            count -= len(best)
            self.run({emulator: [*best, *farthest([spare], count, best).get(emulator, [])]})
            count = 0
        while plan := farthest([_promising(spare)], max(count, emulator.dimension + 4 - len(emulator.good))):
            self.run(plan)
            count = 0
        if not len(emulator.good):
            raise InputError(
                f"{emulator.model.name} failed at every point. {' '.join(self.job.runner.warnings)}"
            )

    def _layout(self, model: BoundModel, earlier: Job, count: int) -> FloatArray:
        levels = np.tile(np.arange(count) + 0.5, (self._width, 1))
        levels[:, 1:-1] += self._rng.uniform(
            -0.4, 0.4, (self._width, count - 2)
        )  # even steps can hide a wave
        cube = self._rng.permuted(levels / count, axis=1).T
        # In many dimensions the corners of the full box lie where no part ever does.
        dimension = len(self.problem._inputs.columns(reach(self.problem, model.arguments)))
        radius = self._radius * min(max((3.0 / max(dimension, 1)) ** 0.5, 0.6), 1.0) * count / (count - 1)
        values = self._spread(cube, radius)
        x = table(arguments_at(earlier, model, values), model.arguments)
        return np.unique(x[np.isfinite(x).all(axis=1) & self._sensible(values)], axis=0)

    def _spread(self, cube: FloatArray, radius: float) -> dict[str, FloatArray]:
        """Map the unit cube to designs, interval parameters, times and scatter."""
        problem, shares = self.problem, iter(cube.T[len(self.problem._variables) :])
        design = Cube(problem._variables).designs(cube[:, : len(problem._variables)])
        design |= {
            key: each.low + next(shares) * (each.high - each.low)
            for key, each in problem._inputs.intervals.items()
        }
        clock = Cube({"t": Choice(problem.times)}).designs(next(shares)[:, None]) if problem.times else {}
        u = radius * (2.0 * cube[:, self._width - problem._inputs.dimension :] - 1.0)
        return as_built(problem, u, {**design, **(self._design or {}), **clock})

    def _sensible(self, values: Arrays) -> BoolArray:
        """Return which points meet the constraints that need no run: elsewhere a solver may well crash."""
        shape = next(iter(values.values())).shape
        meets = np.ones(shape, bool)
        for each in self.problem._constraints.values() if self._design is None else ():
            if not any(name in self.problem._makers for name in each.arguments):
                given = _Scope(self.job, values, shape, False).take(each.arguments)
                meets &= (each(given, shape) >= 0).reshape(*shape, -1).all(axis=1)
        return meets


def _promising(points: Question) -> Question:
    """Keep the points that lie well nearer to a good run than to a failed one, if there are any."""
    emulator = points.emulator
    good, failed = (
        cdist(emulator.scaled(points.x), emulator.scaled(runs)).min(axis=1, initial=np.inf)
        for runs in (emulator.good, emulator.failed)
    )
    kept = (good > 0) & (2.0 * good < failed)
    return Question(emulator, points.x[kept], {}) if kept.any() else points
