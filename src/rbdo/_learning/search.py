"""Learning a costly model on the way to its optimum.

Each round finds the best design that the surrogates' doubt leaves room for, and runs the model where that
design's fate is most in doubt. It ends when a design that is safe for all the doubt costs hardly more.
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from rbdo._learning.analysis import (
    NEGLIGIBLE,
    STOPS,
    Checks,
    patience,
    pressing,
    scouting,
    untried,
)
from rbdo._learning.campaign import Campaign
from rbdo._learning.choice import Plan, Question, choose, farthest
from rbdo._learning.doubt import EDGE, Doubt, Inquiry, K
from rbdo._learning.leaning import Leaning
from rbdo._learning.outcome import nothing, restated
from rbdo._learning.prospect import Candidate, Prospect
from rbdo._problem.design import Range
from rbdo._problem.objectives import FailureProbability, Moment
from rbdo._reliability.case import Method
from rbdo._reliability.job import Job
from rbdo._results.result import Result, Status, Step

Design = Mapping[str, float]

_HOPE = 3.0  # standard deviations of doubt that a design is given the benefit of
_DARE = 6.0  # and in the one last look for a better design
_TOLERANCE = 0.1  # of the target, for the half-width of a probability's doubt
_GAP = 0.005  # of the cost, between the hopeful design and the safe one
_FINER = 0.1  # the tolerances' factor while that gap is open
_CORRECTIONS = 6


class Search:
    def __init__(self, job: Job, solve: Callable[..., Result], sampler: Method, batch: int) -> None:
        problem = job.problem
        self.job, self._solve, self._sampler = job, solve, sampler
        self._events = dict(problem._targets)
        for each in problem._objectives.values():
            if isinstance(each, FailureProbability):
                self._events[each.name] = 0.0
        rarest = min((pf or 1e-4 for pf in self._events.values()), default=0.05)
        self._beta = max(-float(ndtri(rarest)), 1.5)
        self.campaign = Campaign(job, batch, self._beta + 1.0)
        self._checks = Checks(self.campaign)
        self._history: list[Step] = []
        self._objective = next(iter(problem._objectives.values()))
        self._options = getattr(solve, "keywords", {})  # the user's
        self._tried: list[Design] = [start] if (start := self._options.get("start")) else []
        self._shifts: dict[str, float] = {}
        self._corrections = 0
        self._gap = 0.0  # between the last hopeful and safe designs, as a share of the cost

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
                    return nothing(self.job, self._tried)
                near = self._prospect(-K, -EDGE).search(self._tried)[0].design
                found, status = replace(self._safest(False, near), warnings=()), "incomplete"
            campaign.note_failures()
            if status == "estimated" and self._gap > 2 * _GAP and campaign.runs >= 4 * campaign.usual_runs:
                self.job.warn(
                    f"The model was hard to learn, so a design up to {self._gap:.1%} better may exist. "
                    "Smoother outputs (each stress, not the largest) are learned in fewer runs."
                )
            self.job.tell("sampling the surrogates")
            front = [restated(campaign, self._sampler, each, status) for each in found.front]
            chosen = [each for each in front if each.design == found.design]
            result = chosen[0] if chosen else restated(campaign, self._sampler, found, status)
            if any(each.status != status for each in front):
                result = replace(result, status="incomplete")
            cost = next(iter(result.objective.values())) if front else result.objective
            last = Step("surrogate", self.job.calls, result.design, cost, found.status != "infeasible")
            return replace(result, front=front, history=(*self._history, last), warnings=found.warnings)

    def _round(self) -> Result | None:
        """Make the next runs, or return the result if none is needed."""
        self.job.tell("learning")
        hopes = self._prospect(_HOPE, EDGE).search(self._tried)
        designs, hope = [each.design for each in hopes], hopes[0]
        self._tried += designs
        cost = float(ndtr(hope.cost)) if isinstance(self._objective, FailureProbability) else hope.cost
        self._history.append(Step("learning", self.job.calls, hope.design, cost, hope.feasible))
        if self._learn(designs, rounds=1 if len(hopes) == 1 else 3) or self._recalibrate(hope.design):
            return None
        if len(hopes) > 1:  # a front has no one cost, and the tolerances alone hold it
            hazard = any(each.hazard for each in self.campaign.emulators)
            if (
                hazard
                and self.campaign.runs < self.campaign.usual_runs
                and self._learn(designs, hazards=True)
            ):
                return None
        else:
            safe = self._prospect(-K, -EDGE).near(hope.design)
            if not self._is_close(hope, safe) and self._learn(
                [hope.design, safe.design], _FINER, hazards=True
            ):
                return None
            self._gap = (
                (safe.cost - hope.cost) / (abs(safe.cost) or 1.0) if hope.feasible and safe.feasible else 0.0
            )
            designs = [safe.design if safe.feasible else hope.design]
            if self._learn(designs):
                return None
        if self._check(hope, designs):
            return None
        self.job.tell("checking on the surrogates")
        found = self._safest(True, designs[0])
        designs = [each.design for each in found.front[::2] or [found]]
        self._tried += designs
        return None if self._learn(designs, factor=1.5, rounds=20) or self._fails_at(designs) else found

    def _fails_at(self, designs: Sequence[Design]) -> bool:
        """Try a model that has failed elsewhere at the answer itself: its border is only a guess."""
        campaign, failures = self.campaign, self.campaign.failures
        inquiry = Inquiry(campaign.belief, hazards=False)
        risky = [each for design in designs for each in inquiry.around(design, 0.0) if each.emulator.hazard]
        if not (plan := farthest(risky, len(risky))):
            return False
        campaign.run(plan)
        if campaign.failures > failures:
            self._checks.passed = 0
        return campaign.failures > failures or campaign.belief.surprise > _HOPE

    def _prospect(self, k: float, hope: float) -> Prospect:
        problem = Leaning(self.campaign.belief, k, hope).for_search()
        return Prospect(problem, self._shifts, self.job.stream("prospect", len(self._history)))

    def _recalibrate(self, design: Design) -> bool:
        """Correct the rough β by sampling at this design, and return whether that moves it much."""
        if self._corrections >= _CORRECTIONS or not self._events:
            return False
        land, inquiry = self._prospect(0.0, 0.0), Inquiry(self.campaign.belief, hazards=False)
        rough = land.rough(land.events, {name: np.array([value], float) for name, value in design.items()})
        moved = False
        for name, (doubt, target) in zip(self._events, self._doubts(inquiry, design), strict=True):
            beta, shift = -float(ndtri(np.clip(doubt.mid, target / 20.0, 0.99))), self._shifts.get(name, 0.0)
            believed = float(rough[name][0]) + shift
            # Where both call it safe, or the failure is certain, the gap says nothing.
            if (
                doubt.mid < 0.99
                and (doubt.mid > target / 20.0 or believed < beta)
                and 0.15 < abs(beta - believed) < 5
            ):
                self._shifts[name], moved = shift + beta - believed, True
        self._corrections += moved
        return moved

    def _safest(self, verify: bool, near: Design | None = None) -> Result:
        """Return the optimum on the safe side of the doubt; failing that, by the best guess."""

        def optimum(k: float, local: bool) -> Result:
            problem = Leaning(self.campaign.belief, k, -EDGE).for_search()
            return self._solve(problem, verify=verify, effort=0.4, start=near, local=local)

        # Where sampling may favour another choice than the rough index did, only a full search will do.
        smooth = all(isinstance(each, Range) for each in self.job.problem._variables.values())
        local = smooth and len(self.job.problem._objectives) == 1 and not self._options.get("algorithm")
        found = optimum(-K, local and near is not None)
        if local and near is not None and found.status != "infeasible" and not found.active:
            found = optimum(-K, False)  # nothing holds it back, so the polish may have stuck
        return optimum(0.0, False) if found.status == "infeasible" else found

    def _learn(
        self, designs: Sequence[Design], factor: float = 1.0, hazards: bool = False, rounds: int = 1
    ) -> bool:
        """Run the model where these designs are too much in doubt, and return whether they were."""
        for done in range(rounds):
            inquiry = Inquiry(self.campaign.belief, hazards, size=1000 if factor >= 1 else 3000)
            tolerance = _TOLERANCE * factor * patience(self.campaign)
            questions = [each for design in designs for each in self._questions(inquiry, design, tolerance)]
            if not (plan := choose(questions, self.campaign.batch)):
                return done > 0
            self._checks.learn(plan)
        return True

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
                share = max(share, 0.1 * (len(problem._objectives) > 1))  # a front is read more loosely
                questions += pressing(asked, width / (share * tolerance * max(abs(value), 0.01 * scale)))
        return questions + inquiry.hazards(design)

    def _is_close(self, hope: Candidate, safe: Candidate) -> bool:
        if not (hope.feasible and safe.feasible):
            return not hope.feasible
        ease = patience(self.campaign)
        if self.campaign.runs < 4 * self.campaign.usual_runs:
            ease = min(ease, 1.8)
        gap, objective = (safe.cost - hope.cost) / ease, self._objective
        if isinstance(objective, FailureProbability):  # the costs are −β
            return gap * max(-safe.cost, 1.0) <= 2.0 * _TOLERANCE or float(ndtr(safe.cost)) < NEGLIGIBLE
        return gap <= _GAP * (4.0 if isinstance(objective, Moment) and objective.spread else 1.0) * abs(
            safe.cost
        )

    def _check(self, hope: Candidate, designs: Sequence[Design]) -> bool:
        """Make the next run that could prove the surrogates wrong, and return whether there was one."""
        campaign, checks, runs = self.campaign, self._checks, self.campaign.runs
        if not hope.feasible and runs < campaign.usual_runs // 2 + 8:
            campaign.run(campaign.explore(max(campaign.batch, 2)))  # "no design" is a claim about all of them
        tests = (
            lambda: self._dare(hope),
            lambda: scouting(campaign, designs[-1], self._beta + 0.5),
            lambda: self._confirm(designs),
        )
        while campaign.runs == runs and checks.passed < len(tests):
            checks.check(tests[checks.passed]())
        return campaign.runs > runs

    def _dare(self, hope: Candidate) -> Plan:
        """Try the design that would be better if the surrogates were far too sure of themselves."""
        if self.campaign.belief.certain:
            return self.campaign.explore(self.campaign.batch)
        dares = self._prospect(_DARE, 3.0).search(self._tried)
        designs: list[Design] = [each.design for each in dares]
        if len(dares) == 1 and self._is_close(dares[0], hope):
            designs = []
        return self._trespass([each.design for each in dares]) or self._confirm(designs, others=False)

    def _trespass(self, designs: Sequence[Design]) -> Plan:
        """Return a run that is expected to fail, if such an expectation rules these designs out."""
        inquiry = Inquiry(self.campaign.belief, hazards=False)
        for radius, design in itertools.product((0.0, self._beta), designs):
            for asked in inquiry.around(design, radius, hope=1e9):
                hazard, z = asked.emulator.hazard, asked.emulator.scaled(asked.x)
                if hazard and (doomed := hazard.clearance(z) <= 0).any():
                    return farthest([replace(asked, x=asked.x[doomed])], 1)
        return {}

    def _confirm(self, designs: Sequence[Design], others: bool = True) -> Plan:
        """Run the model where it decides these designs."""
        inquiry, questions, plan = Inquiry(self.campaign.belief, hazards=False), [], {}
        for design in designs:
            doubts = self._doubts(inquiry, design)
            border = [each for doubt, target in doubts if doubt.high > target / 3.0 for each in doubt.border]
            questions += border or inquiry.around(design, 0.0)
            plan = untried(doubt for doubt, _ in doubts) if others else {}
        for emulator, points in farthest(questions, self.campaign.batch).items():
            plan.setdefault(emulator, []).extend(points)
        return plan
