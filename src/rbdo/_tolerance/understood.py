"""What the results of `stack` and `allocate` share: they start by showing how the table was read."""

import math
from dataclasses import dataclass, field
from typing import Any

from rbdo._results import text
from rbdo._results.analysis import Shown
from rbdo._tolerance.chain import Chain, Dimension
from rbdo._tolerance.requirements import Requirements

Sections = list[tuple[str, text.Table]]


def band_text(dimension: Dimension, t: float) -> str:
    if math.isnan(t):
        return ""
    upper, lower = dimension.deviations(t)
    return f"±{t:.6g}" if upper == -lower else "/".join(f"{d:+.6g}" if d else "0" for d in (upper, lower))


def _scatter(dimension: Dimension) -> str:
    is_normal = dimension.distribution == "normal"
    return f"normal, ±{dimension.level:.4g} sigma" if is_normal else dimension.distribution


def _choice(dimension: Dimension) -> str:
    bounds = {"at least": dimension.least, "at most": dimension.greatest}
    stated = [f"{words} ±{value:g}" for words, value in bounds.items() if 0 < value < math.inf]
    return "fixed" if dimension.fixed else ", ".join(stated)


@dataclass(frozen=True, repr=False, kw_only=True)
class Understood(Shown):
    _requirements: Requirements = field(compare=False)
    _seed: int = field(compare=False)

    @property
    def _chain(self) -> Chain:
        return self._requirements.chain

    @property
    def unit(self) -> str:
        """The unit of every length in the result, or '' if the table names none."""
        return self._chain.unit

    @property
    def notes(self) -> tuple[str, ...]:
        """What was decided or left out in reading the table."""
        return self._chain.notes

    def _headline(self) -> str:
        count = len(self._chain.dimensions)
        unit = f", in {self.unit}" * bool(self.unit)
        return f"{count} dimension{'s' * (count > 1)} from {self._chain.source}{unit}"

    def _stated(self) -> Sections:
        chain, requirements = self._chain, self._requirements
        has_formulas = any(each.quantity.text != requirements.gap for each in requirements.conditions)
        rows = [["row", "name", "in formulas", "direction", "nominal", "band", "scatter", "cost", "choice"]]
        for each, identifier in zip(chain.dimensions, requirements.identifiers, strict=True):
            direction = {1.0: "+", -1.0: "-"}.get(each.sensitivity, f"{each.sensitivity:+g}")
            rows.append(
                [
                    str(each.row),
                    each.name,
                    identifier if has_formulas and identifier != each.name else "",
                    direction if chain.directed else "",
                    f"{each.nominal:.10g}" + f" {each.unit}" * (each.unit != chain.unit),
                    band_text(each, each.tolerance),
                    _scatter(each),
                    str(each.cost or ""),
                    _choice(each),
                ]
            )
        return [
            ("How the columns were read", [["column", "read as"], *map(list, chain.columns.items())]),
            ("How the rows were read", text.without_empty_columns(rows)),
            ("What was decided", [["notes"], *([note] for note in chain.notes)]),
        ]

    def _sections(self) -> Sections:
        raise NotImplementedError

    def _tables(self) -> list[text.Table]:
        # A terminal shows the end of the output, so the main figures come last there.
        return [rows for _, rows in (*self._stated(), *reversed(self._sections()))]

    def _facts(self) -> dict[str, str]:
        conditions = "; ".join(each.text for each in self._requirements.conditions)
        return {"table": self._chain.source, "requirements": conditions or "none", "seed": str(self._seed)}

    def _to_dict(self, names: str, **more: object) -> dict[str, Any]:
        shown = ("name", "row", "nominal", "middle", "tolerance", "sensitivity", "distribution", "level")
        rows = [{key: getattr(each, key) for key in shown} for each in self._chain.dimensions]
        head = {name: getattr(self, name) for name in (*names.split(), "unit")}
        tail = {"columns": self._chain.columns, "rows": rows, "notes": self.notes, "warnings": self.warnings}
        return dict(text.plain(head | more | tail))
