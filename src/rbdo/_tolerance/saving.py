"""The allocated table, in the plainest form that the reader knows."""

import math
import os
from pathlib import Path

from rbdo._errors import InputError
from rbdo._tables.writer import write_table
from rbdo._tolerance.chain import Chain, Dimension
from rbdo._tolerance.costs import ExponentialCost, PowerCost, ProcessCost


def refuse_overwriting(path: str | os.PathLike[str], table: str | os.PathLike[str] | None) -> None:
    target, source = Path(path).expanduser(), Path(table or "").expanduser()
    if os.path.exists(target) and os.path.exists(source) and target.samefile(source) and table:
        raise InputError(f"cannot write '{path}': it is the input table. Give another name.")


def save(chain: Chain, tolerances: dict[str, float], path: str | os.PathLike[str]) -> None:
    rows = [_row(each, tolerances[each.name], chain.directed) for each in chain.dimensions]
    if any(each.unit != chain.unit for each in chain.dimensions):
        for row in rows:  # a row in another unit needs one
            row["sensitivity"] = 1 if chain.directed and row["sensitivity"] is None else row["sensitivity"]
    if all(each.middle == each.nominal for each in chain.dimensions):
        for row in rows:
            row["upper deviation"] = row["lower deviation (signed)"] = None
    headings = [heading for heading in rows[0] if any(row[heading] is not None for row in rows)]
    write_table(path, headings, ([row[heading] for heading in headings] for row in rows))


def _row(each: Dimension, t: float, directed: bool) -> dict[str, object]:
    upper, lower = each.deviations(t)
    curve = each.cost if isinstance(each.cost, PowerCost | ExponentialCost) else None
    return {
        "name": each.name,
        "nominal": each.nominal,
        "tolerance": t,
        "upper deviation": upper,
        "lower deviation (signed)": lower,
        "unit": each.unit or None,
        "direction": ("-" if each.sensitivity < 0 else "+") if directed else None,
        "sensitivity": abs(each.sensitivity) if directed and abs(each.sensitivity) != 1 else None,
        "distribution": each.distribution,
        "sigma level": each.level if each.distribution == "normal" and each.level != 3 else None,
        "cost": curve and curve.cost,
        "exponent": curve and curve.exponent,
        "cost curve": "exponential" if isinstance(curve, ExponentialCost) else None,
        "processes": str(each.cost) if isinstance(each.cost, ProcessCost) else None,
        "least tolerance": each.least or None,
        "greatest tolerance": each.greatest if math.isfinite(each.greatest) else None,
        "fixed": "yes" if each.fixed else None,
    }
