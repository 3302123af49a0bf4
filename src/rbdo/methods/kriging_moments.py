"""Moments of a kriging model that is grown until they settle (Ju, Cho, Jung and Lee 2006)."""

from dataclasses import dataclass

import numpy as np

from rbdo._arrays import FloatArray
from rbdo._errors import InputError, finite_number, whole_number
from rbdo._probability.quadrature import gauss_hermite
from rbdo._problem.problem import Problem
from rbdo._reliability import sobol
from rbdo._reliability.job import Job
from rbdo._reliability.space import Space
from rbdo._surrogates.costly import Arrays, arguments_at, as_built, table
from rbdo._surrogates.process import Process
from rbdo.methods._on_surrogates import OnSurrogates
from rbdo.methods._regions import Design
from rbdo.methods._stand_in import StandIn
from rbdo.methods._trials import Trials
from rbdo.methods.pearson import Pearson

_CANDIDATES = 1024
_PATIENCE = 2  # one run may leave the moments as they were by chance


@dataclass(frozen=True)
class KrigingMoments(OnSurrogates):
    """Pearson's method on a kriging model, which starts from the axis points of the rule of `points` nodes.

    Runs are added where the predicted error is largest, until the four moments change by less than
    `tolerance` twice running, or there are `max_runs`.
    """

    points: int = 7
    tolerance: float = 1e-4
    max_runs: int = 300

    def __post_init__(self) -> None:
        if whole_number(self.points, "KrigingMoments' points") not in (3, 5, 7):
            raise InputError(f"KrigingMoments' points must be 3, 5 or 7, not {self.points}.")
        if not 0 < finite_number(self.tolerance, "KrigingMoments' tolerance") < 1:
            raise InputError(f"KrigingMoments' tolerance must lie between 0 and 1, not {self.tolerance}.")
        object.__setattr__(self, "points", int(self.points))
        object.__setattr__(self, "max_runs", whole_number(self.max_runs, "KrigingMoments' max_runs", 1))

    def _radius(self, problem: Problem) -> float:
        return float(gauss_hermite(self.points)[0].max())

    def _evaluator(self, stand_in: StandIn) -> Pearson:
        return Pearson(self.points)

    def _learn(self, trials: Trials, design: Design) -> StandIn:
        problem, rng = trials.problem, trials.job.stream("kriging moments")
        width, times = problem._inputs.dimension, np.array(problem.times or [0.0])
        intervals = len(problem._inputs.intervals)
        axes = _axis_points(self.points, trials.columns, width)
        halves = np.full((len(axes), intervals), 0.5)
        trials.run(axes, {**design, **trials.unsettled(halves, np.full(len(axes), times[-1]))})

        unit = sobol.uniforms(sobol.draw_shifts(rng, width + intervals + 1, 1), _CANDIDATES)[:, 0].T
        u = self._radius(problem) * (2 * unit[:, :width] - 1)
        rest = trials.unsettled(unit[:, width:], times[(unit[:, -1] * len(times)).astype(int)])
        candidates = as_built(problem, u, {**design, **rest})
        # The error is largest in the corners, where a run would barely move the moments and so feign calm.
        weight = np.exp(-(u[:, trials.columns] ** 2).sum(axis=1) / 8)
        untried, calm, before = np.ones(_CANDIDATES, bool), 0, None
        while True:
            stand_in = trials.fit()
            now = self._moments(stand_in, design)
            calm = calm + 1 if before is not None and _change(before, now) < self.tolerance else 0
            if calm == _PATIENCE:
                return stand_in
            if trials.points >= min(self.max_runs, _CANDIDATES) or trials.affordable < 1:
                trials.job.warn(
                    f"The moments had not settled to {self.tolerance:g} after {trials.points} runs. Raise "
                    "max_runs or max_calls; if the model has kinks or noise, use method='kriging'."
                )
                return stand_in
            best = int(np.argmax(np.where(untried, weight * _doubt(trials, stand_in, candidates), -1.0)))
            untried[best], before = False, now
            trials.run(u[[best]], {**design, **{key: each[[best]] for key, each in rest.items()}})

    def _moments(self, stand_in: StandIn, design: Design) -> FloatArray:
        """Return the four moments of every response, (4, responses), at both ends of the intervals."""
        space, boxes = Space(Job(stand_in.problem)), stand_in.problem._inputs.intervals
        designs = {name: np.full(1 + bool(boxes), float(value)) for name, value in design.items()}
        designs |= {key: np.array([box.low, box.high]) for key, box in boxes.items()}
        rule, names = Pearson(self.points, max_nodes=3000), tuple(stand_in.problem._limit_states)
        fits = [rule._plan(space, [name], designs).fit(slice(0, 1 + bool(boxes))) for name in names]
        return np.concatenate([each._moments.reshape(4, -1) for each in fits], axis=1)


def _axis_points(points: int, columns: tuple[int, ...], width: int) -> FloatArray:
    """Return the centre, and the rule's other nodes along each axis."""
    nodes = np.delete(gauss_hermite(points)[0], points // 2)
    return np.vstack([np.zeros((1, width)), *(np.outer(nodes, np.eye(width)[each]) for each in columns)])


def _change(before: FloatArray, now: FloatArray) -> float:
    """Return the largest relative change. A mean or a skewness near 0 is held against its natural unit."""
    if before.shape != now.shape or (np.isnan(before) != np.isnan(now)).any():
        return np.inf
    mean, std, _, kurtosis = np.abs(now)
    units = np.array([std, std, np.ones_like(std), kurtosis]) + 1e-300
    units[:2] += 1e-9 * mean
    with np.errstate(all="ignore"):
        return float(np.nan_to_num(np.abs(now - before) / units).max())


def _doubt(trials: Trials, stand_in: StandIn, candidates: Arrays) -> FloatArray:
    """Return the predicted error at each candidate, as a share of the output's spread."""
    job, doubt = Job(stand_in.problem), np.zeros(_CANDIDATES)
    for name, output in stand_in.outputs.items():
        if isinstance(process := output.fits.get(None), Process):
            x = table(arguments_at(job, trials.costly.outputs[name], candidates), output.names)
            mean, std = (each.reshape(len(x), -1) for each in process.predict_with_std(np.nan_to_num(x)))
            doubt = np.maximum(doubt, std.max(axis=1) / (mean.std(axis=0).max() + 1e-300))
            # A model that claims to be exact is tried far from its runs.
            gaps = np.linalg.norm(((x - process.centre) / process.scale)[:, None] - process.z, axis=2)
            doubt += 1e-9 * np.nan_to_num(gaps.min(axis=1))
    return doubt
