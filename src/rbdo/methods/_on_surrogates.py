"""What the papers' three surrogate methods share: fit to planned runs, and close in on the optimum."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from rbdo._errors import BudgetSpent
from rbdo._problem.cube import Cube
from rbdo._problem.problem import Problem
from rbdo._reliability.job import Job
from rbdo._reliability.space import Space
from rbdo._results.analysis import Analysis
from rbdo._results.estimate import Estimate
from rbdo._results.result import Result, Step
from rbdo.methods._quick import Probed, Sampled
from rbdo.methods._regions import Design, Region
from rbdo.methods._stand_in import StandIn, kriging
from rbdo.methods._trials import Trials

ACCURATE = 0.01  # a cross-validated error, as a share of the scatter
_DOUBTFUL, _USELESS = 0.05, 0.5
_MOST_ROUNDS = 10
_SHRINK = 0.3


class OnSurrogates:
    """Each method says how to fit, how many runs make a batch, and what to use on the stand-in."""

    _most_batches = 3  # that one fit may take to become accurate

    def _trials(self, job: Job) -> Trials:
        return Trials(job, kriging)

    def _batch(self, trials: Trials) -> int:
        return 10 * (trials.size + 1)

    def _radius(self, problem: Problem) -> float:
        """Return the half-width of the runs' box in standard normal space."""
        return max([4.0, *(0.5 - float(ndtri(pf)) for pf in problem._targets.values())])

    def _evaluator(self, stand_in: StandIn) -> Any:
        raise NotImplementedError

    def _is_accurate(self, stand_in: StandIn, design: Design) -> bool:
        return max(stand_in.doubts(design).values(), default=0.0) <= ACCURATE

    def _learn(self, trials: Trials, design: Design) -> StandIn:
        """Return the stand-in for an analysis."""
        for _ in range(self._most_batches):
            trials.scatter(self._batch(trials), self._radius(trials.problem), lambda _: design)
            stand_in = trials.fit()
            if trials.affordable < self._batch(trials) or self._is_accurate(stand_in, design):
                break
        return stand_in

    def _analyze(self, job: Job, design: Design, analyze: Callable[..., Analysis]) -> Analysis:
        trials = self._trials(job)
        job.tell("fitting surrogates")
        stand_in = self._learn(trials, design) if trials.costly.outputs else _as_it_is(trials)
        return self._judged(analyze(stand_in.problem, design, self._evaluator(stand_in)), stand_in)

    def _optimize(self, job: Job, solve: Callable[..., Result]) -> Result:
        trials = self._trials(job)
        if not trials.costly.outputs:
            return solve(trials.problem)
        return _Descent(self, trials, solve).run()

    def _judged(self, analysis: Analysis, stand_in: StandIn) -> Analysis:
        """Add the surrogates' own error to an analysis of the stand-in."""
        if not stand_in.outputs:
            return analysis
        doubts, space = stand_in.doubts(analysis.design), Space(Job(stand_in.problem))
        estimates, notes = {}, list(analysis.warnings)
        for event, estimate in analysis.items():
            doubt = max(doubts[name] for name in space.members([event]))
            how = f"surrogates of {len(stand_in.u)} runs"
            how += f", cross-validated error {doubt:.2%} of the scatter" * (doubt > 0)
            estimates[event] = replace(_widened(estimate, doubt), how=f"{how}; {estimate.how}".strip("; "))
        notes += [
            f"The surrogate misses {name!r} by {doubt:.0%} of its scatter in cross-validation, so its pf is "
            "rough. Allow more runs, or use method='kriging', which puts them where they matter."
            for name, doubt in doubts.items()
            if doubt > _DOUBTFUL
        ]
        if any(not np.isfinite(stand_in.values[name]).all() for name in stand_in.outputs):
            notes.append(
                "Some runs gave no finite answer. The border between them and the others is a guess, "
                "which may bias pf; method='kriging' looks for it."
            )
        radius = self._radius(stand_in.problem)
        if "system" in analysis and analysis["system"].beta > radius:
            notes.append(
                f"The runs lie within ±{radius:.3g} standard deviations, and failure lies beyond them, so "
                "pf rests on extrapolation. Check it with method='kriging'."
            )
        return replace(analysis, estimates=estimates, warnings=tuple(dict.fromkeys(notes)))


def _as_it_is(trials: Trials) -> StandIn:
    return StandIn(trials.problem, {}, np.empty((0, trials.problem._inputs.dimension)), {})


def _widened(estimate: Estimate, doubt: float) -> Estimate:
    """Widen a sampling interval as if the surrogate erred one way throughout."""
    if estimate.interval is None or not doubt:
        return estimate
    low, high = ndtr(ndtri(estimate.interval) + 1.96 * min(doubt, 40.0) * np.array([-1, 1]))
    return replace(estimate, interval=(min(low, estimate.pf), max(high, estimate.pf)))


class _Descent:
    """Optimizes on surrogates over the whole box, then over ever smaller regions, until they are accurate."""

    def __init__(self, method: OnSurrogates, trials: Trials, solve: Callable[..., Result]) -> None:
        self._method, self._trials, self._solve = method, trials, solve
        self._problem = trials.problem
        self._history: list[Step] = []
        self._last: tuple[Result, StandIn] | None = None

    def run(self) -> Result:
        try:
            fault = self._rounds()
        except (BudgetSpent, KeyboardInterrupt) as stop:
            if self._last is None:
                raise
            cause = "max_calls" if isinstance(stop, BudgetSpent) else "Ctrl-C"
            fault = f"The search was stopped by {cause} before its surrogates were accurate. Let it go on."
        assert self._last
        return self._finished(*self._last, fault)

    def _rounds(self) -> str:
        """Return what kept the search from settling, if anything did."""
        region, way, worst = Region(Cube(self._problem._variables)), np.zeros(1), math.inf
        polished = False  # after that, the rough search would only pull the design back
        for _ in range(_MOST_ROUNDS):
            stand_in = self._fit(region)
            polished = polished or (region.centre is not None and self._is_good(stand_in, region.centre))
            result = (self._polish if polished else self._search)(stand_in, region, region.centre)
            if result.front:
                return self._front(stand_in, region, result)
            doubt = _doubt(stand_in, result.design)
            # Once the region is small, the scatter sets the box, and shrinking gains no more.
            ready = region.radius < 0.01 or (region.radius < 0.1 and doubt > 0.7 * worst)
            ready = ready or self._is_good(stand_in, result.design)
            if ready and not polished and not self._is_confined(region, result):
                result, polished = self._polish(stand_in, region, result.design), True
            confined = self._is_confined(region, result)
            if ready and not confined:
                return ""
            step = region.step(result.design)
            turn = np.sign(np.sum(step * way))  # 1 if it goes on as before, −1 if it swings back
            radius = min(region.radius * (2.0**turn if confined else _SHRINK), 0.5)
            region, way = Region(region.whole, result.design, radius), step * confined
            worst = math.inf if confined else doubt
        return (
            f"The design was still moving after {_MOST_ROUNDS} rounds of runs. Narrow the bounds around it, "
            "or use method='kriging'."
        )

    def _is_good(self, stand_in: StandIn, design: Design) -> bool:
        return stand_in.steady_doubt(design) <= ACCURATE and self._method._is_accurate(stand_in, design)

    def _front(self, stand_in: StandIn, region: Region, rough: Result) -> str:
        """A front has no one place to close in on, so the whole box gets more runs."""
        for _ in range(3):
            if max(_doubt(stand_in, each.design) for each in rough.front) > ACCURATE:
                stand_in = self._fit(region)
        self._polish(stand_in, region, None)
        return ""

    def _fit(self, region: Region) -> StandIn:
        method, trials = self._method, self._trials
        trials.job.tell("fitting surrogates")
        # The first fit picks the basin for good, so it may take more runs.
        for left in reversed(range(1 if trials.points else method._most_batches)):
            trials.scatter(method._batch(trials), method._radius(self._problem), region.cube.designs)
            stand_in = trials.fit(region.holds)
            if not left or trials.affordable < method._batch(trials) or _shows_the_basins(stand_in):
                break
        return stand_in

    def _within(self, stand_in: StandIn, region: Region) -> Problem:
        return stand_in.problem._replace(design=region.cube.variables)

    def _search(self, stand_in: StandIn, region: Region, start: Design | None) -> Result:
        self._trials.job.tell("searching the surrogates")
        method = Sampled(0.1) if region.centre or _shows_the_basins(stand_in) else Probed()
        options = {"method": method, "verify": False, **_from(start, region)}
        return self._note(self._solve(self._within(stand_in, region), **options), stand_in)

    def _polish(self, stand_in: StandIn, region: Region, start: Design | None) -> Result:
        """Solve by the method itself. The user's `verify` decides on a check by sampling the surrogates."""
        options = {"method": self._method._evaluator(stand_in), **_from(start, region)}
        if not (self._problem._targets and self._trials.job.problem._expensive):
            options["verify"] = False  # there is nothing to check, or the verb checks the true functions
        return self._note(self._solve(self._within(stand_in, region), **options), stand_in)

    def _note(self, result: Result, stand_in: StandIn) -> Result:
        self._last = result, stand_in
        self._history += [
            step._replace(stage="surrogate", calls=self._trials.job.calls) for step in result.history[-1:]
        ]
        return result

    def _is_confined(self, region: Region, result: Result) -> bool:
        """A variable that changes nothing may lie anywhere, so a side counts only while the cost moves."""
        costs = [step.objective for step in self._history[-2:] if step.feasible]
        still = len(costs) == 2 and math.isclose(*costs, rel_tol=1e-5)
        return region.confines(result.design) and not still

    def _finished(self, result: Result, stand_in: StandIn, fault: str) -> Result:
        analysis = self._method._judged(result.analysis, stand_in)
        if not fault and _doubt(stand_in, result.design) > _USELESS:
            fault = "The surrogates are too rough to judge this design. Use method='kriging', or more runs."
        status = "incomplete" if fault else "estimated" if result.status == "verified" else result.status
        return replace(
            result,
            status=status,
            analysis=analysis,
            history=tuple(self._history),
            front=[self._finished(each, stand_in, fault) for each in result.front],
            warnings=tuple(dict.fromkeys([*result.warnings, *analysis.warnings, *filter(None, [fault])])),
        )


def _doubt(stand_in: StandIn, design: Design) -> float:
    return max([stand_in.steady_doubt(design), *stand_in.doubts(design).values()])


def _from(start: Design | None, region: Region) -> dict[str, Any]:
    """Return the options of a search from `start`. Only a full search can change a discrete variable."""
    return {} if start is None else {"start": start, "local": bool((region.cube.levels <= 1).all())}


def _shows_the_basins(stand_in: StandIn) -> bool:
    """Whether each output is foretold to within a twentieth of its spread over the whole box."""
    for name, output in stand_in.outputs.items():
        y = np.ma.masked_invalid(stand_in.values[name])
        if np.sqrt(np.mean(output.errors**2)) > 0.05 * np.sqrt(y.var(axis=0).mean()):
            return False
    return True
