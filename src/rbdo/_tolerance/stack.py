"""`stack`: how a gap scatters, and how often it leaves its limits."""

import math
from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Any

from rbdo._arrays import FloatArray
from rbdo._errors import whole_number
from rbdo._tolerance.linear import Linear
from rbdo._tolerance.outcome import Outcome
from rbdo._tolerance.reading.table import read_chain
from rbdo._tolerance.requirements import Condition, Requirements, checked_limits
from rbdo._tolerance.spread import Spread, linear_spread, sampled_spread
from rbdo._tolerance.stack_result import Requirement, Stack


def stack(
    table: Any,
    *,
    min: float | None = None,
    max: float | None = None,
    require: str | Iterable[str] | None = None,
    seed: int = 0,
    **options: Any,
) -> Stack:
    """Analyze the tolerance table at a path or in a DataFrame.

    `min` and `max` limit the gap, which is the sum of the rows with their directions. `require` takes
    formulas in the rows' names, all of which must hold. `options` are those of `read_table`, and
    `lower="signed"` or `"unsigned"` for lower deviations that could be either.
    """
    seed = whole_number(seed, "seed", 0)
    requirements = read_requirements(table, min, max, require, options, priced=False)
    result = stack_at(requirements, requirements.chain.each("tolerance"), seed)
    return replace(result, warnings=requirements.chain.warnings + result.warnings)


def read_requirements(
    table: Any, low: object, high: object, require: object, options: dict[str, Any], priced: bool
) -> Requirements:
    least, greatest, formulas = checked_limits(low, high, require)
    needs_directions = not formulas or least is not None or greatest is not None
    chain = read_chain(table, options, priced=priced, needs_directions=needs_directions)
    return Requirements(chain, least, greatest, formulas)


def stack_at(requirements: Requirements, t: FloatArray, seed: int, known: Outcome | None = None) -> Stack:
    """Return the stack at tolerances `t`. An allocation's outcome saves estimating its pf again."""
    chain, conditions = requirements.chain, requirements.conditions
    spreads: dict[str, Spread] = {}
    if chain.directed:
        spreads[requirements.gap] = linear_spread(Linear(chain, chain.each("sensitivity")), t)
    for each in conditions:
        if each.quantity.text not in spreads:
            spreads[each.quantity.text] = (
                linear_spread(requirements.as_linear(each.quantity), t)
                if each.is_affine
                else sampled_spread(requirements, each.quantity, t, seed)
            )
    pf, interval, warnings, calls = None, None, tuple[str, ...](), 0
    if requirements.linear is not None:
        pf, pfs = requirements.linear.pf(t), [requirements.alone(each).pf(t) for each in conditions]
    elif conditions:
        from rbdo._tolerance.problems import analysis_at

        analysis = known.analysis if known and known.analysis else analysis_at(requirements, t, seed)
        pf, interval = analysis["system"].pf, analysis["system"].interval
        pfs, warnings, calls = (
            [analysis[each.text].pf for each in conditions],
            analysis.warnings,
            analysis.calls,
        )
    quantity = next(iter(spreads))
    return Stack(
        **asdict(spreads[quantity]),
        quantity=quantity,
        pf=pf,
        interval=known.interval if known else interval,
        requirements={
            each.text: _requirement(each, spreads[each.quantity.text], pfs[at])
            for at, each in enumerate(conditions)
        },
        calls=calls,
        warnings=warnings,
        _requirements=requirements,
        _seed=seed,
        _t=t,
    )


def _requirement(condition: Condition, spread: Spread, pf: float) -> Requirement:
    room = condition.side * (spread.mean - condition.limit)
    cpk = room / (3 * spread.std) if spread.std else math.copysign(math.inf, room)
    return Requirement(pf=pf, mean=spread.mean, std=spread.std, worst_case=spread.worst_case, cpk=cpk)
