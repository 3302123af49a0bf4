"""Who says whether a design meets its targets: the check on fresh samples, or a method's own estimate."""

from collections.abc import Collection, Mapping
from typing import Literal

from scipy.special import ndtri

from rbdo._reliability.assessment import Assessment
from rbdo._reliability.case import Case, Method
from rbdo._reliability.finding import Finding
from rbdo._reliability.goal import Goal
from rbdo._reliability.pbox import assess
from rbdo._reliability.space import Space
from rbdo._reliability.systems import estimate_all
from rbdo._results.estimate import Estimate

Verdict = Literal["holds", "undecided", "fails"]

_SCOUTS = 2048
_RISK_ACCURACY = 0.005


class Check:
    """The adaptive estimate, whichever method searched."""

    _samples = True

    def estimate(self, case: Case) -> dict[str, Estimate]:
        return estimate_all(case)


class Judge:
    """A `fresh` judge draws new samples each time, and goes by the upper 95% limit."""

    def __init__(self, space: Space, method: Method, fresh: bool) -> None:
        self.space, self.method, self.fresh = space, method, fresh
        self.stage = "check" if fresh else "correct"
        # Whether it tends to the true pf, so that samples may lend it their slope.
        self.samples = getattr(method, "_samples", False) and not space.problem._expensive
        self.risk_accuracy = _RISK_ACCURACY
        self._count = 0

    def __call__(
        self,
        design: Mapping[str, float],
        events: tuple[str, ...],
        accuracy: float,
        tight: Collection[str],
        risks: Collection[str],
    ) -> Assessment:
        """Estimate the events; those in `tight` to `accuracy`, however far from their targets they are."""
        problem = self.space.problem
        targets = problem._targets
        members = len(problem.limit_states)
        of_system = min(targets.get("system", 1.0) / members, 1e-3) if members else 1.0
        goals = {}
        for event in problem._events:
            if event in targets:
                goals[event] = Goal(
                    accuracy,
                    None if event in tight else targets[event],
                    min(targets[event] / 2, of_system),
                    _SCOUTS,
                )
            else:
                goals[event] = Goal(0.03, None, of_system, _SCOUTS, needed="system" in targets)
            if event in risks:
                goals[event] = Goal(
                    min(self.risk_accuracy, goals[event].accuracy),
                    None,
                    min(goals[event].negligible, 1e-6),
                    _SCOUTS,
                )
        self._count += self.fresh
        self.space.job.tell("checking" if self.fresh else "correcting")
        before = self.space.job.calls
        with self.space.job.share(0.4):
            found = assess(self.method, self.space, design, events, goals, (self.stage, self._count))
        found.calls = self.space.job.calls - before
        return found

    def finding(self, assessment: Assessment, design: Mapping[str, float], event: str) -> Finding | None:
        """Return where the event's failures lie, looking for them if the method did not."""
        if event not in assessment.findings:
            goals = dict.fromkeys(self.space.problem._events, Goal(0.1, scouts=_SCOUTS, needed=False))
            with self.space.job.share(0.2):
                assessment = assess(Check(), self.space, design, (event,), goals, "slope")
        return assessment.findings.get(event)

    def verdict(self, estimates: Mapping[str, Estimate]) -> tuple[Verdict, float]:
        """Return the verdict on the targets among the estimates, and the greatest shortfall in β."""
        undecided, shortfall = False, 0.0
        for event, target in self.space.problem._targets.items():
            if (estimate := estimates.get(event)) is not None:
                low, high = (self.fresh and estimate.interval) or (estimate.pf, estimate.pf)
                undecided |= high > target
                if low > target:
                    shortfall = max(shortfall, min(-float(ndtri(target)) - estimate.beta, 50), 1e-12)
        return "fails" if shortfall else "undecided" if undecided else "holds", shortfall
