"""Allocation where one linear quantity is limited: by its structure, with no search."""

import numpy as np

from rbdo._tolerance.budgets import LoadBudget, YieldBudget
from rbdo._tolerance.cheapest import cheapest
from rbdo._tolerance.choices import Choices
from rbdo._tolerance.linear import Linear
from rbdo._tolerance.outcome import UNDECIDED, Outcome, as_given, too_wide, yield_text

_MARGIN = 0.001  # of pf, left for the width of the check's interval
_ATTEMPTS = 4


def for_yield(linear: Linear, choices: Choices, target: float, rng: np.random.Generator) -> Outcome:
    if min(linear.rooms) <= 2 * linear.noise:
        return _off_centre(linear, choices)
    if (least := linear.pf(choices.low)) > target:
        warning = too_wide(choices, f"the best yield possible is {yield_text(least)}")
        return Outcome(choices.low, "infeasible", least, warnings=[warning])
    margin = 0.0 if choices.step or not choices.curves else _MARGIN  # a discrete set leaves its own
    for _ in range(_ATTEMPTS):
        aim = max(target * (1 - margin), (least + target) / 2 if least > target * (1 - 2 * margin) else 0)
        t = cheapest(choices, YieldBudget((linear,), aim))
        pf, (low, high) = linear.pf(t), linear.sampled_interval(t, rng)
        if high <= target:
            return Outcome(t, "verified", pf, (low, high))
        margin = min(max(_MARGIN, 2 * margin, 1.5 * (high - low) / target), 0.5)
    return Outcome(t, "incomplete", pf, (low, high), [UNDECIDED])


def for_worst_case(linear: Linear, choices: Choices, rng: np.random.Generator) -> Outcome:
    if min(linear.rooms) <= 2 * linear.noise:
        return _off_centre(linear, choices)
    weights, room = np.abs(linear.slopes), min(linear.rooms)
    budget = LoadBudget(weights, 1, room)
    needed = float(weights @ choices.low)
    needs_room = any(choices.low[row] == 0 for row in choices.curves)
    if budget.excess(choices.low) > 0 or (needs_room and needed > room - 2 * linear.noise):
        pf = linear.pf(choices.low)
        best = f"they take ±{needed:.6g} of the ±{room:.6g} there is, at a yield of {yield_text(pf)}"
        return Outcome(choices.low, "infeasible", pf, warnings=[too_wide(choices, best)])
    t = cheapest(choices, budget)
    return Outcome(t, "verified", linear.pf(t), linear.sampled_interval(t, rng))


def _off_centre(linear: Linear, choices: Choices) -> Outcome:
    """The mean is outside the limits, so only scatter brings any assembly inside: find how much is best."""
    t, mean = as_given(choices), linear.at("middle")
    reach = max(map(abs, linear.rooms)) / np.where(linear.slopes == 0, 1, np.abs(linear.slopes))
    trials = (np.clip(scale * reach, choices.low, choices.high) for scale in np.geomspace(1e-2, 1e4, 200))
    best = min(linear.pf(t), *map(linear.pf, trials))
    side, limit = (
        ("least", linear.low) if mean - linear.low < linear.high - mean else ("greatest", linear.high)
    )
    warning = (
        f"The nominal sizes alone break the target: with every row in the middle of its band the result is "
        f"{mean:.6g}, and the {side} allowed is {limit:.6g}. The best yield possible is about "
        f"{1 - best:.1%}. Change a nominal size or the limits."
    )
    return Outcome(t, "infeasible", linear.pf(t), warnings=[warning])
