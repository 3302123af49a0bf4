"""Learning a costly model on the way to its optimum.

Each round finds the best design that the surrogates' doubt leaves room for, and runs the model where that
design's fate is most in doubt. It ends when a design that is safe for all the doubt costs hardly more.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from rbdo._learning.analysis import (
    NEGLIGIBLE,
    STOPS,
    Checks,
    patience,
    pressing,
    scouting,
    unknown,
    untried,
    with_doubt,
)
from rbdo._learning.campaign import Campaign
from rbdo._learning.choice import Plan, Question, choose, farthest
from rbdo._learning.doubt import EDGE, Doubt, Inquiry, K
from rbdo._learning.leaning import Leaning
from rbdo._problem.objectives import FailureProbability, Moment
from rbdo._reliability.job import Job
from rbdo._results.analysis import Analysis
from rbdo._results.result import Result, Status, Step

Design = Mapping[str, float]

_HOPE = 3.0  # standard deviations of doubt that a design is given the benefit of
_DARE = 6.0  # and in the one last look for a better design
_TOLERANCE = 0.1  # of the target, for the half-width of a probability's doubt
_GAP = 0.005  # of the cost, between the hopeful design and the safe one
_FINER = 0.1  # the tolerances' factor while that gap is open
_FRONT = 8  # designs of a Pareto front that are looked at


class Search:
    def __init__(
        self, job: Job, solve: Callable[..., Result], analyze: Callable[..., Analysis], batch: int
    ) -> None:
        problem = job.problem
        self.job, self._solve, self._analyze = job, solve, analyze
        self._events = dict(problem._targets)
        for each in problem._objectives.values():
            if isinstance(each, FailureProbability):
                self._events[each.name] = 0.0
        rarest = min((pf or 1e-4 for pf in self._events.values()), default=0.05)
        self._beta = max(-float(ndtri(rarest)), 1.5)
        self.campaign = Campaign(job, batch, self._beta + 1.0)
        self._checks = Checks(self.campaign)
        self._history: list[Step] = []
        self._last: Result | None = None

    def run(self) -> Result:
        with self.campaign as campaign:
            try:
                campaign.begin()
                while (found := self._round()) is None:
                    pass
                status: Status = "estimated" if found.status == "verified" else found.status
            except STOPS as stop:
                campaign.explain(stop)
                if not campaign.informed:
                    return self._nothing()
                found, status = self._safest(verify=False), "incomplete"
            campaign.note_failures()
            self.job.tell("sampling the surrogates")
            front = [self._report(each, status) for each in found.front]
            chosen = [each for each in front if each.design == found.design]
            result = chosen[0] if chosen else self._report(found, status)
            last = self._step("surrogate", result)
            return replace(result, front=front, history=(*self._history, last), warnings=found.warnings)

    def _round(self) -> Result | None:
        """Make the next runs, or return the result if none is needed."""
        self.job.tell("learning")
        hope = self._last = self._optimum(_HOPE, EDGE)
        self._history.append(self._step("learning", hope))
        if self._learn(hope):
            return None
        safe = self._optimum(-K, -EDGE, local=not hope.front)
        if not self._is_close(hope, safe) and self._learn(hope, safe, factor=_FINER, hazards=True):
            return None
        if self._learn(safe) or self._check(hope, safe):
            return None
        self.job.tell("checking on the surrogates")
        found = self._safest(verify=True)
        return None if self._learn(found) else found

    def _optimum(self, k: float, hope: float, **options: Any) -> Result:
        problem = Leaning(self.campaign.belief, k, hope).for_search()
        if self._last:
            options["start"] = self._last.design
        return self._solve(problem, **{"verify": False, "effort": 0.5} | options)

    def _safest(self, verify: bool) -> Result:
        found = self._optimum(-K, -EDGE, verify=verify, effort=1.0)
        if found.status == "infeasible" and not self.campaign.belief.certain:
            return self._optimum(0.0, -EDGE, verify=verify, effort=1.0)
        return found

    def _learn(self, *results: Result, factor: float = 1.0, hazards: bool = False) -> bool:
        """Run the model where these designs are too much in doubt, and return whether they were."""
        inquiry = Inquiry(self.campaign.belief, hazards, size=1000 if factor == 1 else 3000)
        tolerance = _TOLERANCE * factor * patience(self.campaign)
        designs = [design for each in results for design in _designs(each)]
        questions = [each for design in designs for each in self._questions(inquiry, design, tolerance)]
        if plan := choose(questions, self.campaign.batch):
            self._checks.learn(plan)
        return bool(plan)

    def _doubts(self, inquiry: Inquiry, design: Design) -> list[tuple[Doubt, float]]:
        return [
            (inquiry.event(name, design, target / 20.0 or NEGLIGIBLE), target or 10.0 * NEGLIGIBLE)
            for name, target in self._events.items()
        ]

    def _questions(self, inquiry: Inquiry, design: Design, tolerance: float) -> list[Question]:
        belief, problem = inquiry.belief, inquiry.problem
        if belief.certain:
            return []
        questions = []
        for doubt, target in self._doubts(inquiry, design):
            if doubt.high > target / 3.0:
                questions += pressing(doubt.questions, doubt.width / (tolerance * max(doubt.mid, target)))
        for constraint in problem._constraints.values():
            value, width, asked = inquiry.value(constraint, design)
            if value < 2.0 * width:
                questions += pressing(asked, width / (0.02 * tolerance * belief.scale(constraint)))
        for objective in problem._objectives.values():
            if not isinstance(objective, FailureProbability):
                value, width, asked = inquiry.value(objective, design)
                scale = belief.scale(objective.function if isinstance(objective, Moment) else objective)
                share = 0.2 if isinstance(objective, Moment) and objective.spread else 0.02
                questions += pressing(asked, width / (share * tolerance * max(abs(value), 0.01 * scale)))
        return questions + inquiry.hazards(design)

    def _is_close(self, hope: Result, safe: Result) -> bool:
        if hope.status == "infeasible" or safe.status == "infeasible":
            return hope.status == "infeasible"
        if hope.front:  # it has no one cost, and the tolerances alone hold it
            hazard = any(each.hazard for each in self.campaign.emulators)
            return not hazard or self.campaign.runs > self.campaign.usual_runs
        (objective,) = self.job.problem._objectives.values()
        best, sure = _cost(hope), _cost(safe)
        if isinstance(objective, FailureProbability):
            return sure - best <= 2.5 * _TOLERANCE * patience(self.campaign) * max(sure, NEGLIGIBLE)
        gap = _GAP * (4.0 if isinstance(objective, Moment) and objective.spread else 1.0)
        return sure - best <= gap * patience(self.campaign) * abs(sure)

    def _check(self, hope: Result, safe: Result) -> bool:
        """Make the next run that could prove the surrogates wrong, and return whether there was one."""
        campaign, checks, runs = self.campaign, self._checks, self.campaign.runs
        if hope.status == "infeasible" and runs < campaign.usual_runs // 2 + 8:
            campaign.run(campaign.explore(max(campaign.batch, 2)))  # "no design" is a claim about all of them
        tests = (self._dare, self._scout, self._confirm)
        while campaign.runs == runs and checks.passed < len(tests):
            checks.check(tests[checks.passed](safe))
        return campaign.runs > runs

    def _dare(self, safe: Result) -> Plan:
        """Try the design that would be better if the surrogates were far too sure of themselves."""
        if self.campaign.belief.certain:
            return self.campaign.explore(self.campaign.batch)
        dare = self._optimum(_DARE, 3.0)
        inquiry = Inquiry(self.campaign.belief, hazards=False)
        if any(each.hazard for each in self.campaign.emulators):
            beyond = [each for design in _designs(dare) for each in inquiry.around(design, 0.0, hope=3.1)]
            return farthest(beyond, self.campaign.batch)
        return {} if self._is_close(dare, safe) and not dare.front else self._confirm(dare, others=False)

    def _scout(self, safe: Result) -> Plan:
        return scouting(self.campaign, safe.design, self._beta + 0.5)

    def _confirm(self, result: Result, others: bool = True) -> Plan:
        """Run the model where it decides the design."""
        inquiry, questions, plan = Inquiry(self.campaign.belief, hazards=False), [], {}
        for design in _designs(result):
            doubts = self._doubts(inquiry, design)
            border = [each for doubt, target in doubts if doubt.high > target / 3.0 for each in doubt.border]
            questions += border or inquiry.around(design, 0.0)
            plan = untried(doubt for doubt, _ in doubts) if others else {}
        for emulator, points in farthest(questions, self.campaign.batch).items():
            plan.setdefault(emulator, []).extend(points)
        return plan

    def _report(self, found: Result, status: Status) -> Result:
        """Restate a result of the safe side by the surrogates' best guess, with their doubt in its intervals."""
        belief, analysis = self.campaign.belief, found.analysis
        if belief.problem._limit_states:
            best = analysis if belief.certain else self._analyze(belief.stand_in, found.design, "auto")
            analysis = with_doubt(self.campaign, best, analysis if status == "estimated" else None)
        values = dict(found.objective) if isinstance(found.objective, Mapping) else {"cost": found.objective}
        for name, each in self.job.problem._objectives.items():
            if isinstance(each, FailureProbability):
                values[name] = analysis[each.name].pf
        objective = values if isinstance(found.objective, Mapping) else next(iter(values.values()))
        origin = found._origin and replace(found._origin, stand_in=belief.stand_in)
        return replace(found, objective=objective, status=status, analysis=analysis, _origin=origin)

    def _step(self, stage: str, result: Result) -> Step:
        return Step(stage, self.job.calls, result.design, _cost(result), result.status != "infeasible")

    def _nothing(self) -> Result:
        problem = self.job.problem
        design = {name: each.low for name, each in problem._variables.items()}
        objective = dict.fromkeys(problem._objectives, math.nan) if len(problem._objectives) > 1 else math.nan
        return Result(design, objective, "incomplete", unknown(self.job, design))


def _designs(result: Result) -> list[Design]:
    front = result.front or [result]
    return [front[i].design for i in np.unique(np.linspace(0, len(front) - 1, _FRONT).round().astype(int))]


def _cost(result: Result) -> float:
    return float(
        next(iter(result.objective.values())) if isinstance(result.objective, Mapping) else result.objective
    )
