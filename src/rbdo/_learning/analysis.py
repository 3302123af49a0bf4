"""Learning a costly model at one design."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from rbdo._errors import BudgetSpent
from rbdo._learning.campaign import Campaign, OutOfPatience
from rbdo._learning.choice import Plan, Question, choose, farthest
from rbdo._learning.doubt import Doubt, Inquiry
from rbdo._problem.problem import Problem
from rbdo._reliability.job import Job
from rbdo._results.analysis import Analysis
from rbdo._results.estimate import Estimate

STOPS = (BudgetSpent, KeyboardInterrupt, OutOfPatience)
NEGLIGIBLE = 1e-9

_TOLERANCE = 0.04  # of pf, for the half-width of its doubt
_VAGUE = 0.15
_RADIUS = 4.5
_UPSET = 3.0  # standard deviations


def learn_analysis(
    job: Job, design: Mapping[str, float], analyze: Callable[..., Analysis], batch: int
) -> Analysis:
    with Campaign(job, batch, _RADIUS, design) as campaign:
        try:
            campaign.begin()
            _settle(campaign, design)
        except STOPS as stop:
            campaign.explain(stop)
            if not campaign.informed:
                return unknown(job, design)
        campaign.note_failures()
        job.tell("sampling the surrogates")
        return with_doubt(campaign, analyze(campaign.belief.stand_in, design, "auto"))


class Checks:
    """Runs made after the doubt is gone, to see whether it was right to go.

    One that upsets the surrogates is made again; all are, if it starts more than a little further learning.
    """

    def __init__(self, campaign: Campaign) -> None:
        self._campaign = campaign
        self.passed = 0
        self._rounds = 0

    def learn(self, plan: Plan) -> None:
        if not self._rounds and self.passed and self._campaign.belief.surprise > _UPSET:
            self.passed -= 1
        self._rounds += 1
        self._campaign.run(plan)
        self.passed *= self._rounds < 3

    def check(self, plan: Plan, even_bet: bool = False) -> None:
        """Unless it is an `even_bet`, it passes only if as many runs fail as were expected to."""
        self._rounds = 0
        expected = self._campaign.failures
        for emulator, points in plan.items():
            if emulator.hazard:
                expected += int((emulator.hazard.clearance(emulator.scaled(np.array(points))) <= 0).sum())
        if plan:
            self._campaign.run(plan)
        self.passed += even_bet or self._campaign.failures == expected


def pressing(questions: list[Question], excess: float) -> list[Question]:
    """Weigh questions by how many times their doubt exceeds what is allowed; drop them if it does not."""
    weight = min(excess, 10.0) ** 0.5
    return [
        replace(q, stakes={k: weight * s for k, s in q.stakes.items()}) for q in questions if excess > 1.0
    ]


def patience(campaign: Campaign) -> float:
    """Return the factor by which tolerances are eased, once a model proves hard to learn."""
    return float(np.clip(campaign.runs / campaign.usual_runs, 1.0, 3.0) ** 1.5)


def _settle(campaign: Campaign, design: Mapping[str, float]) -> None:
    checks = Checks(campaign)
    while True:
        campaign.job.tell("learning")
        doubts = _doubts(campaign, design)
        tolerance = _TOLERANCE * patience(campaign)
        questions = [
            question
            for doubt, floor in doubts
            for question in pressing(
                doubt.questions, doubt.width / (tolerance * max(doubt.mid, 10.0 * floor))
            )
        ]
        border = [question for doubt, _ in doubts for question in doubt.border]
        if plan := choose(questions, campaign.batch):
            checks.learn(plan)
        elif checks.passed == 3:
            return
        elif checks.passed == 0 and (plan := untried(doubt for doubt, _ in doubts)):
            checks.check(plan)
        elif checks.passed != 1 and border:
            checks.check(farthest(border, campaign.batch), even_bet=True)
        else:
            radius = np.clip(1.0 - ndtri(max((doubt.mid for doubt, _ in doubts), default=0.0)), 3.0, 6.0)
            checks.check(scouting(campaign, design, float(radius)))


def untried(doubts: Iterable[Doubt]) -> Plan:
    """Return a run for each event that no run has shown to be possible, where it comes closest."""
    plan: Plan = {}
    for question in (each for doubt in doubts for each in doubt.untried):
        planned = plan.setdefault(question.emulator, [])
        planned += farthest([question], 1, np.array(planned) if planned else None).get(question.emulator, [])
    return {emulator: points for emulator, points in plan.items() if points}


def scouting(campaign: Campaign, design: Mapping[str, float], radius: float) -> Plan:
    """Return runs in the directions that no run has tried, where another way to fail could hide."""
    count = 1 + campaign.problem._inputs.dimension // 4
    return farthest(
        Inquiry(campaign.belief).around(design, radius), -(-count // campaign.batch) * campaign.batch
    )


def _doubts(campaign: Campaign, design: Mapping[str, float]) -> list[tuple[Doubt, float]]:
    """Return the doubt of every number that the analysis reports, with the probability that is negligible."""
    problem, inquiry = campaign.problem, Inquiry(campaign.belief)
    series = all(len(cut) == 1 for cut in problem._cut_sets)  # then its members settle it
    last = len(problem.times or [0]) - 1
    earlier = [Inquiry(campaign.belief, until=until) for until in sorted({0, last // 2} - {last})]
    doubts = []
    for name in problem._limit_states if series else problem._events:
        floor = _floor(problem, name)
        doubts.append((doubt := inquiry.event(name, design, floor), floor))
        floor = max(floor, 1e-3 * doubt.mid)
        doubts += [(each.event(name, design, floor), floor) for each in earlier]
        if problem._inputs.intervals:
            doubts.append((inquiry.event(name, design, floor, worst=False), floor))
    return doubts


def _floor(problem: Problem, name: str) -> float:
    return min(problem._targets[name] * 1e-3, 1e-6) if name in problem._targets else NEGLIGIBLE


def with_doubt(campaign: Campaign, analysis: Analysis, wary: Analysis | None = None) -> Analysis:
    """Widen an analysis of the stand-in by the surrogates' doubt. `wary` is one on their safe side."""
    belief, inquiry = campaign.belief, Inquiry(campaign.belief, size=4000)
    space = inquiry.space
    estimates = {}
    for name, estimate in analysis.items():
        pf, (low, high) = estimate.pf, estimate.interval or (estimate.pf, estimate.pf)
        if any(belief.is_doubtful(belief.problem._limit_states[each]) for each in space.members([name])):
            doubt = inquiry.event(name, analysis.design, NEGLIGIBLE)
            low *= doubt.low / doubt.mid if doubt.mid else 0.0
            high = high * doubt.high / doubt.mid if doubt.mid > 0.05 * doubt.high else max(high, doubt.high)
        # The safe side's own sample is the better upper limit, and the best guess passes it only by chance.
        if wary is not None and name in belief.problem._targets and pf < 1.05 * wary[name].pf:
            pf, high = min(pf, wary[name].pf), (wary[name].interval or (0.0, wary[name].pf))[1]
        vague = high - low > 2.0 * _VAGUE * max(pf, 10.0 * _floor(belief.problem, name))
        if vague and wary is None and not campaign.stopped:
            campaign.job.warn(
                f"The surrogates leave the pf of {name!r} uncertain by more than {_VAGUE:.0%}: go by its "
                "interval. Smoother outputs (each stress, not the largest) are learned in fewer runs."
            )
        curve = estimate.curve and {t: min(each, pf) for t, each in estimate.curve.items()}
        how = f"kriging of {campaign.runs} runs{'; ' * bool(estimate.how)}{estimate.how}"
        estimates[name] = replace(estimate, pf=pf, interval=(min(low, pf), high), curve=curve, how=how)
    return replace(analysis, estimates=estimates)


def unknown(job: Job, design: Mapping[str, float]) -> Analysis:
    """Return the analysis of a job that was stopped before it knew anything."""
    nothing = Estimate(1.0, interval=(0.0, 1.0), how="too few runs for a surrogate")
    return Analysis(dict.fromkeys(job.problem._events, nothing), design=design)
