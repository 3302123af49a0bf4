"""`allocate`: the cheapest tolerances that meet a yield."""

import os
from collections.abc import Iterable
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from rbdo._errors import InputError, brief, finite_number, whole_number
from rbdo._tolerance import allocate_linear
from rbdo._tolerance.allocation_result import Allocation
from rbdo._tolerance.choices import Choices, choices_for
from rbdo._tolerance.outcome import Outcome
from rbdo._tolerance.requirements import Requirements
from rbdo._tolerance.stack import read_requirements, stack_at


def allocate(
    table: Any,
    *,
    min: float | None = None,
    max: float | None = None,
    require: str | Iterable[str] | None = None,
    yield_: float | None = None,
    worst_case: bool = False,
    step: float | None = None,
    seed: int = 0,
    **options: Any,
) -> Allocation:
    """Return the cheapest tolerances at which the share `yield_` of assemblies meets every requirement.

    With `worst_case=True` instead, every assembly of parts within their bands does. `step` makes the new
    tolerances multiples of it. The table and the other arguments are those of `stack`.
    """
    seed, target = whole_number(seed, "seed", 0), _target(yield_, worst_case)
    if step is not None and not 1e-30 < finite_number(step, "step") < 1e30:
        raise InputError(f"step must be a positive length, such as 0.005, not {step!r}.")
    requirements = read_requirements(table, min, max, require, options, priced=True)
    if not requirements.conditions:
        raise InputError("nothing limits the tolerances. Give min, max or require (--min, --max, --require).")
    chain = requirements.chain
    warnings = list(chain.warnings)
    choices = choices_for(chain, requirements.used, step, warnings)
    if not (choices.curves or choices.menus):
        warnings.append("No row is free to change, so the table was only checked. Unfix a row to allocate.")
    outcome = _solve(requirements, choices, target, seed)
    given = chain.each("tolerance")
    complete = not np.isnan(given).any()

    return Allocation(
        tolerances=dict(zip(chain.names, outcome.t.tolist(), strict=True)),
        cost=float(chain.costs(outcome.t).sum()),
        pf=outcome.pf,
        interval=outcome.interval,
        status=outcome.status,
        target=target,
        cost_before=float(chain.costs(given).sum()) if complete else None,
        before=stack_at(requirements, given, seed) if complete else None,
        after=stack_at(requirements, outcome.t, seed, outcome),
        warnings=tuple(dict.fromkeys([*warnings, *outcome.warnings, *_doubts(choices, outcome)])),
        _requirements=requirements,
        _seed=seed,
        _step=step,
        _input=Path(table).expanduser().resolve() if isinstance(table, str | os.PathLike) else None,
    )


def _target(yield_: object, worst_case: object) -> float | None:
    if not isinstance(worst_case, bool | np.bool_):
        raise InputError(f"worst_case must be True or False, not {brief(worst_case)}.")
    if (yield_ is None) != worst_case:
        raise InputError("give either yield_, such as 0.9973, or worst_case=True (--yield or --worst-case).")
    if worst_case:
        return None
    share = finite_number(yield_, "the yield")
    if not 0.5 < share < 1:
        hint = f" Did you mean {share / 100:.12g}?" if 50 < share < 100 else ""
        hint = " For every assembly to fit, ask for the worst case." if share in (1, 100) else hint
        raise InputError(f"the yield must be above 0.5 and below 1, not {share:.12g}.{hint}")
    return float(1 - Decimal(repr(share)))


def _solve(requirements: Requirements, choices: Choices, target: float | None, seed: int) -> Outcome:
    if (linear := requirements.linear) is not None:
        rng = np.random.default_rng(seed)
        if target is None:
            return allocate_linear.for_worst_case(linear, choices, rng)
        return allocate_linear.for_yield(linear, choices, target, rng)
    from rbdo._tolerance import allocate_general

    if target is None:
        return allocate_general.for_worst_case(requirements, choices, seed)
    return allocate_general.for_yield(requirements, choices, target, seed)


def _doubts(choices: Choices, outcome: Outcome) -> list[str]:
    """Warn of tolerances that no one can make, or that are wider than the part."""
    if outcome.status == "infeasible":
        return []
    rows = [(choices.chain.dimensions[row], outcome.t[row]) for row in choices.curves]
    doubts = {
        "is 0. Give it a least tolerance.": [each.name for each, t in rows if t == 0],
        "exceeds its size. Give it a greatest tolerance.": [
            each.name for each, t in rows if 0 < abs(each.middle) < t < each.greatest
        ],
    }
    return [
        f"The tolerance of {brief(names)[1:].rstrip(']')} {text}" for text, names in doubts.items() if names
    ]
