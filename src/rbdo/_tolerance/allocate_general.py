"""Allocation under several or nonlinear requirements, through `rbdo.optimize`."""

import math
from collections.abc import Callable
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np

from rbdo._arrays import FloatArray
from rbdo._problem.design import Choice
from rbdo._problem.problem import Problem
from rbdo._problem.target import Target
from rbdo._results.result import Result, Status
from rbdo._tolerance.budgets import LoadBudget, YieldBudget
from rbdo._tolerance.cheapest import cheapest, rounded
from rbdo._tolerance.choices import Choices
from rbdo._tolerance.outcome import UNDECIDED, Outcome, as_given, too_wide, yield_text
from rbdo._tolerance.problems import analysis_at, keywords
from rbdo._tolerance.requirements import Condition, Requirements, unused_name
from rbdo._tolerance.spread import extreme
from rbdo._verbs.optimize import optimize

_MOST_SEARCHED = 24  # rows; with more, linear requirements are solved by their structure

_DECADES = 4  # searched below the widest tolerance that a row could have alone


class Search:
    """The design variables of an allocation: one tolerance for each free row."""

    def __init__(self, requirements: Requirements, choices: Choices, seed: int) -> None:
        self.requirements, self.choices, self.seed = requirements, choices, seed
        self.chain = chain = requirements.chain
        self.middle = chain.each("middle")
        self.names: dict[int, str] = {}
        for row in sorted([*choices.curves, *choices.menus]):
            if choices.low[row] < choices.high[row]:
                taken = [*requirements.identifiers, *self.names.values()]
                self.names[row] = unused_name(f"t_{requirements.identifiers[row]}", taken)
        self._seeds = np.random.default_rng(seed)

    def checked(self, t: FloatArray, status: Status, *warnings: str, accuracy: float = 0.01) -> Outcome:
        """Return the outcome at `t`, with its pf from samples that nothing else has used."""
        analysis = analysis_at(self.requirements, t, int(self._seeds.integers(2**32)), accuracy)
        system = analysis["system"]
        return Outcome(t, status, system.pf, system.interval, [*warnings, *analysis.warnings], analysis)

    def off_centre(self) -> Outcome | None:
        for condition in self.requirements.conditions:
            if not self.requirements.margin(condition, self.middle) > 0:
                outcome = self.checked(as_given(self.choices), "infeasible")
                warning = (
                    f"The nominal sizes alone break the target: with every row in the middle of its band, "
                    f"{condition.text!r} has no room. The table's own tolerances yield "
                    f"{yield_text(outcome.pf)}, and tighter ones will not help. Change a nominal size or "
                    "the requirement."
                )
                return replace(outcome, warnings=[warning, *outcome.warnings])
        return None

    def reach(self, row: int) -> float:
        """Return how far the row alone may stray before a requirement breaks, or a guess if none does."""
        each = self.chain.dimensions[row]
        size = max(abs(each.middle), each.tolerance if each.tolerance > 0 else 0) or 1.0
        strays = size * np.geomspace(1e-10, 1e3, 400)
        x = np.tile(self.middle, (2, len(strays), 1))
        x[..., row] += [strays, -strays]
        holds = np.all(
            [self.requirements.margin(c, x) > 0 for c in self.requirements.conditions], axis=(0, 1)
        )
        return size if holds.all() else float(strays[holds.argmin()])

    def tolerances(self, design: dict[str, Any]) -> FloatArray:
        """Return rows along the last axis, for one design or an array of them."""
        columns = (
            design[self.names[row]] if row in self.names else t for row, t in enumerate(self.choices.low)
        )
        return np.stack(np.broadcast_arrays(*columns), axis=-1).astype(float)

    def of_design(self, function: Callable[[FloatArray], FloatArray]) -> Callable[..., FloatArray]:
        return lambda **design: function(self.tolerances(design))

    def solve(self, widest: FloatArray, **problem: Any) -> tuple[FloatArray, Result, list[str]]:
        """Optimize, with `widest` as the bound of a row that has no greatest tolerance."""
        choices = self.choices
        high = np.minimum(choices.high, np.maximum(widest, 2 * choices.low))
        low = np.maximum(choices.low, high * 10.0**-_DECADES)
        design: dict[str, Any] = {}
        start = {}
        for row, name in self.names.items():
            if row in choices.menus:
                design[name], start[name] = Choice(choices.menus[row][0].tolist()), choices.low[row]
            else:
                design[name] = low[row], high[row]
                start[name] = float(np.clip(widest[row] / (2 * len(self.names)), low[row], high[row]))
        cost = self.of_design(lambda t: self.chain.costs(t).sum(axis=-1))
        result = optimize(Problem(design=design, objective=cost, **problem), start=start, seed=self.seed)
        t = self.tolerances(result.design)
        edges = ((t > 0.999 * high) & (high < choices.high)) | ((t < 1.001 * low) & (low > choices.low))
        unbounded = [
            f"The tolerance of {self.chain.names[row]!r} ended at the edge of the range searched. Give the "
            "row a least and a greatest tolerance."
            for row in choices.curves
            if edges[row] and result.status != "infeasible"
        ]
        return t, result, unbounded

    def on_steps(self, t: FloatArray, power: int, passes: Callable[[FloatArray], bool]) -> FloatArray | None:
        """Round the optimum `t`, and return the first set that passes.

        At an optimum each row's saving is in proportion to its weight in the requirements, which gives
        the budget to first order. Rounding every row down is the last resort.
        """
        choices = self.choices.holding_processes(t)
        weights = np.zeros(len(t))
        for row, curve in choices.curves.items():
            weights[row] = curve.saving(t[row]) / t[row] ** (power - 1)
        tried = set()
        for share in (1.0, 0.99, 0.97, 0.93, 0.85, 0.0):
            down = choices.rounded_down(t * max(share, 0.85) ** (1 / power))
            trial = down
            if share:
                budget = LoadBudget(weights, power, share * float(weights @ t**power))
                trial = rounded(choices, budget, t * share ** (1 / power))
            if tuple(trial) not in tried and passes(trial):
                return trial
            tried.add(tuple(trial))
        return None


def _upper(outcome: Outcome) -> float:
    return outcome.interval[1] if outcome.interval else outcome.pf


def for_yield(requirements: Requirements, choices: Choices, target: float, seed: int) -> Outcome:
    search = Search(requirements, choices, seed)
    if hopeless := search.off_centre():
        return hopeless
    if choices.low[requirements.used].any() or not search.names:
        tightest = search.checked(choices.low, "infeasible")
        if tightest.pf > target:
            warning = too_wide(choices, f"the best yield possible is {yield_text(tightest.pf)}")
            return replace(tightest, warnings=[warning, *tightest.warnings])
        if not search.names:
            return replace(tightest, status="verified" if _upper(tightest) <= target else "incomplete")
    if len(search.names) > _MOST_SEARCHED and all(each.is_affine for each in requirements.conditions):
        return _by_union(search, target)
    # Alone, a row could scatter until its own tail past the reach is the whole target.
    levels = search.chain.each("level") / -NormalDist().inv_cdf(target)
    widest = choices.low.copy()
    for row in search.names:
        widest[row] = 1.5 * max(levels[row], 1.5) * search.reach(row)
    goal = {"system": Target(pf=target)}
    t, result, warnings = search.solve(
        widest, target=goal, **keywords(requirements, choices.low, search.names)
    )
    system = result.analysis["system"]
    if not choices.step or result.status == "infeasible":
        return Outcome(
            t, result.status, system.pf, system.interval, [*warnings, *result.warnings], result.analysis
        )
    checks: list[Outcome] = []

    def passes(trial: FloatArray) -> bool:
        checks.append(search.checked(trial, "verified", *warnings))
        return _upper(checks[-1]) <= target

    if search.on_steps(t, 2, passes) is not None:
        return checks[-1] if checks[-1].interval else replace(checks[-1], status="estimated")
    warning = "No rounded set passed the check. Use a finer step."
    return replace(checks[-1], status="incomplete", warnings=[warning, *checks[-1].warnings])


def _by_union(search: Search, target: float) -> Outcome:
    """Allocate many rows under several linear requirements by the sum of their exact pfs.

    The sum counts an assembly once for each requirement that it breaks. Samples measure that overlap.
    """
    linears = tuple(map(search.requirements.alone, search.requirements.conditions))
    budget, best = YieldBudget(linears, target), None
    accuracy = 0.003 if target > 0.01 else 0.006  # a margin on a small pf costs less
    for attempt in range(5):
        t = cheapest(search.choices, budget)
        outcome = search.checked(t, "verified", accuracy=accuracy)
        if _upper(outcome) <= target:
            best = outcome
            if attempt or outcome.pf == 0 or outcome.pf > target * (1 - 3 * accuracy):
                break
        room = 1 - (2 + attempt) * accuracy
        budget = YieldBudget(linears, budget.pf(t) * room * target / (outcome.pf or _upper(outcome)))
    return best or replace(outcome, status="incomplete", warnings=[UNDECIDED, *outcome.warnings])


def for_worst_case(requirements: Requirements, choices: Choices, seed: int) -> Outcome:
    """Hold each requirement at its worst corner, then add any worse place that the optimum has."""
    search = Search(requirements, choices, seed)
    if hopeless := search.off_centre():
        return hopeless
    middle, conditions = search.middle, requirements.conditions

    def share_left(condition: Condition, place: FloatArray) -> Callable[[FloatArray], FloatArray]:
        room = requirements.margin(condition, middle)
        return lambda t: np.nan_to_num(requirements.margin(condition, middle + t * place) / room, nan=-1.0)

    def worst(t: FloatArray) -> list[Callable[[FloatArray], FloatArray]]:
        return [share_left(each, extreme(requirements, each.quantity, t, each.side)) for each in conditions]

    def holds(t: FloatArray) -> bool:
        return all(left(t) >= -1e-12 for left in worst(t))

    if not holds(choices.low):
        outcome = search.checked(choices.low, "infeasible")
        best = f"their worst case is outside the limits, at a yield of {yield_text(outcome.pf)}"
        return replace(outcome, warnings=[too_wide(choices, best), *outcome.warnings])
    t, widest = choices.low, choices.low.copy()
    for row in search.names:
        widest[row] = 1.5 * search.reach(row)
    cuts = worst(widest / (2 * len(search.names) or 1))
    warnings: list[str] = []
    for _ in range(8 if search.names else 0):
        constraints = {f"corner {at}": search.of_design(cut) for at, cut in enumerate(cuts, 1)}
        t, _, warnings = search.solve(widest, constraints=constraints)
        if not (broken := [left for left in worst(t) if left(t) < -1e-5]):
            break
        cuts += broken
    if choices.step and (stepped := search.on_steps(t, 1, holds)) is not None:
        return search.checked(stepped, "estimated", *warnings)
    for shrink in (0, *np.geomspace(1e-5, 1, 16)):
        trial = choices.rounded_down(np.maximum(t * (1 - shrink), choices.holding_processes(t).low))
        if holds(trial) and math.isfinite(search.chain.costs(trial).sum()):
            return search.checked(trial, "estimated", *warnings)
    return search.checked(t, "incomplete", "No tolerances were found that hold in the worst case.", *warnings)
