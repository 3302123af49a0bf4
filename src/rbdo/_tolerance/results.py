"""What `stack` and `allocate` return."""

import math
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rbdo._results import text
from rbdo._results.analysis import Shown
from rbdo._results.result import Status
from rbdo._tolerance.chain import Chain, Dimension
from rbdo._tolerance.costs import ProcessCost
from rbdo._tolerance.outcome import yield_text
from rbdo._tolerance.requirements import Requirements
from rbdo._tolerance.spread import Spread

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True)
class Requirement:
    """One side of a requirement: its chance of failing, and the scatter of the quantity that it limits."""

    pf: float
    mean: float
    std: float
    worst_case: tuple[float, float]
    cpk: float


def _span(ends: tuple[float, float]) -> str:
    return f"{ends[0]:.6g} … {ends[1]:.6g}"


def _band(dimension: Dimension, t: float) -> str:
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
    """A result that starts by showing how its table was read."""

    _requirements: Requirements = field(compare=False)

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

    def _understanding(self) -> list[text.Table]:
        chain, requirements = self._chain, self._requirements
        has_formulas = any(each.quantity.text != requirements.gap for each in requirements.conditions)
        rows = [["row", "name", "in formulas", "direction", "nominal", "band", "scatter", "cost", "choice"]]
        for each, identifier in zip(chain.dimensions, requirements.identifiers, strict=True):
            rows.append(
                [
                    str(each.row),
                    each.name,
                    identifier if has_formulas and identifier != each.name else "",
                    {1: "+", -1: "-"}.get(each.sensitivity, f"{each.sensitivity:+g}") * chain.directed,  # type: ignore[call-overload]
                    f"{each.nominal:.10g}" + f" {each.unit}" * (each.unit != chain.unit),
                    _band(each, each.tolerance),
                    _scatter(each),
                    str(each.cost or ""),
                    _choice(each),
                ]
            )
        columns = [["column", "read as"], *map(list, chain.columns.items())]
        return [columns, text.without_empty_columns(rows), [["notes"], *([note] for note in chain.notes)]]

    def _to_dict(self, names: str) -> dict[str, Any]:
        shown = ("name", "row", "nominal", "middle", "tolerance", "sensitivity", "distribution", "level")
        rows = [{key: getattr(each, key) for key in shown} for each in self._chain.dimensions]
        head = {name: getattr(self, name) for name in (*names.split(), "unit")}
        tail = {"columns": self._chain.columns, "rows": rows, "notes": self.notes, "warnings": self.warnings}
        return dict(text.plain(head | tail))

    def plot(self) -> "Figure":
        """Return a figure of the distribution between its limits, and of each row's part in it."""
        from rbdo._tolerance.figures import figure_of

        return figure_of(self)

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write one HTML file that needs nothing else, and return its path."""
        from rbdo._tolerance.figures import write_report

        return write_report(self, path)


@dataclass(frozen=True, repr=False, kw_only=True)
class Stack(Understood, Spread):
    """How the gap scatters. Without directions in the table, it is the first requirement's `quantity`.

    `rss` is the mean ± the root sum of squares of the tolerances. `pf`, `ppm` and `cpk` are None without a
    requirement, and `interval` (95%) is None where pf is computed and not sampled.
    """

    quantity: str
    pf: float | None
    interval: tuple[float, float] | None
    requirements: dict[str, Requirement]
    _t: np.ndarray[Any, Any] = field(compare=False)

    @property
    def ppm(self) -> float | None:
        return None if self.pf is None else 1e6 * self.pf

    @property
    def cpk(self) -> float | None:
        """The least distance from a mean to its limit, in units of three standard deviations."""
        return min((each.cpk for each in self.requirements.values()), default=None)

    def to_dict(self) -> dict[str, Any]:
        names = "quantity nominal mean std worst_case rss pf interval ppm cpk contributions"
        each = {name: asdict(requirement) for name, requirement in self.requirements.items()}
        return self._to_dict(names) | {"requirements": text.plain(each)}

    def _figures(self) -> dict[str, str]:
        figures = {
            "nominal": f"{self.nominal:.6g}",
            "mean": f"{self.mean:.6g}",
            "std": f"{self.std:.6g}",
            "worst case": _span(self.worst_case),
            "root sum of squares": _span(self.rss),
        }
        if self.pf is not None:
            figures |= {
                "yield": yield_text(self.pf),
                "pf": text.probability(self.pf),
                "95% interval of pf": text.span(self.interval),
                "parts per million": f"{self.ppm:,.0f}" if self.pf > 1e-3 else f"{self.ppm:.4g}",
                "Cpk": f"{self.cpk:.3f}",
            }
        return figures

    def _by_requirement(self) -> text.Table:
        rows = [["requirement", "pf", "Cpk", "worst case"]]
        for name, each in self.requirements.items():
            short = name if len(name) < 60 else name[:40] + " … " + name[-16:]
            rows.append([short, text.probability(each.pf), f"{each.cpk:.3f}", _span(each.worst_case)])
        return rows

    def _tables(self) -> list[text.Table]:
        ranked = sorted(self.contributions.items(), key=lambda item: -item[1])
        shares = [["name", "share of variance"], *([name, f"{share:.1%}"] for name, share in ranked)]
        figures = [[self.quantity[:60], self.unit], *([*item] for item in self._figures().items() if item[1])]
        return [*self._understanding(), shares, self._by_requirement(), figures]


@dataclass(frozen=True, repr=False, kw_only=True)
class Allocation(Understood):
    """The cheapest tolerances, as ± half-widths, and the stack `before` and `after`.

    `before` and `cost_before` are None if the table left a tolerance open. `interval` is the 95% interval
    of pf from fresh samples, on which `verified` rests. `target` is the pf allowed, or None for worst case.
    """

    tolerances: dict[str, float]
    cost: float
    status: Status
    target: float | None
    cost_before: float | None
    before: Stack | None
    after: Stack
    _input: Path | None = field(compare=False)

    @property
    def pf(self) -> float:
        assert self.after.pf is not None
        return self.after.pf

    @property
    def interval(self) -> tuple[float, float] | None:
        return self.after.interval

    @property
    def processes(self) -> dict[str, str]:
        """The process chosen for each row that has a list of them."""
        listed = ((each.name, each.cost) for each in self._chain.dimensions)
        used = {name: c.used_for(self.tolerances[name]) for name, c in listed if isinstance(c, ProcessCost)}
        return {name: process.name or str(process) for name, process in used.items() if process}

    def to_dict(self) -> dict[str, Any]:
        summary = "nominal mean std worst_case pf ppm cpk contributions".split()
        stacks = {
            name: stack and {key: getattr(stack, key) for key in summary}
            for name, stack in (("before", self.before), ("after", self.after))
        }
        head = self._to_dict("status tolerances cost pf interval target processes cost_before")
        return head | dict(text.plain(stacks))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table with its new tolerances as CSV or xlsx, which `stack` and `allocate` read."""
        from rbdo._tolerance.saving import save

        save(self, path)

    def _tables(self) -> list[text.Table]:
        chain, processes = self._chain, self.processes
        old, new = (
            np.nan_to_num(chain.costs(t), nan=np.inf, posinf=np.inf)
            for t in (chain.each("tolerance"), self.after._t)
        )
        rows = [["name", "before", "after", "process", "cost before", "cost after", "share of variance"]]
        for at, each in enumerate(chain.dimensions):
            costs = (f"{cost[at]:.6g}" if each.cost and cost[at] < math.inf else "" for cost in (old, new))
            bands = _band(each, each.tolerance), _band(each, self.tolerances[each.name])
            share = f"{self.after.contributions[each.name]:.1%}" * (self._requirements.linear is not None)
            rows.append([each.name, *bands, processes.get(each.name, ""), *costs, share])
        before, after = self.before._figures() if self.before else {}, self.after._figures()
        costs_shown = (
            f"{c:.6g}" if c is not None and c < math.inf else "" for c in (self.cost_before, self.cost)
        )
        figures = [["", "before", "after"], ["cost", *costs_shown]]
        for name in ("yield", "pf", "95% interval of pf", "parts per million", "Cpk", "std", "worst case"):
            if after[name] and (name not in ("std", "worst case") or self._requirements.linear is not None):
                figures.append([name, before.get(name, ""), after[name]])
        several = [] if self._requirements.linear else [self.after._by_requirement()]
        aim = (
            "in the worst case" if self.target is None else f"for a yield of {100 * (1 - self.target):.12g}%"
        )
        verdict = [["status", "target"], [self.status, aim]]
        tables = (text.without_empty_columns(rows), *several, text.without_empty_columns(figures), verdict)
        return [*self._understanding(), *tables]
