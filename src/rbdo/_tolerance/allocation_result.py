"""What `allocate` returns."""

import math
import os
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rbdo._errors import InputError
from rbdo._results import text
from rbdo._results.result import Status
from rbdo._tolerance.costs import ProcessCost
from rbdo._tolerance.outcome import yield_text
from rbdo._tolerance.saving import refuse_overwriting, save
from rbdo._tolerance.stack_result import Stack
from rbdo._tolerance.understood import Sections, Understood, band_text

if TYPE_CHECKING:
    from rbdo.plots._blocks import Panel


def _price(cost: float | None) -> str:
    return f"{cost:.6g}" if cost is not None and math.isfinite(cost) else ""


@dataclass(frozen=True, repr=False, kw_only=True)
class Allocation(Understood):
    """The cheapest tolerances, as ± half-widths, and the stack `before` and `after`.

    `before` and `cost_before` are None if the table left a tolerance open. `interval` is the 95% interval
    of pf from fresh samples, on which `verified` rests. `target` is the pf allowed, or None for worst case.
    """

    tolerances: dict[str, float]
    cost: float
    pf: float
    interval: tuple[float, float] | None
    status: Status
    target: float | None
    cost_before: float | None
    before: Stack | None
    after: Stack
    _step: float | None = field(compare=False)
    _input: Path | None = field(compare=False)

    @property
    def processes(self) -> dict[str, str]:
        """The process chosen for each row that has a list of them."""
        listed = ((each.name, each.cost) for each in self._chain.dimensions)
        used = {name: c.used_for(self.tolerances[name]) for name, c in listed if isinstance(c, ProcessCost)}
        return {name: process.name or str(process) for name, process in used.items() if process}

    def to_dict(self) -> dict[str, Any]:
        summary = ("nominal", "mean", "std", "worst_case", "pf", "ppm", "cpk", "contributions")
        stacks = {
            name: stack and {key: getattr(stack, key) for key in summary}
            for name, stack in (("before", self.before), ("after", self.after))
        }
        return self._to_dict("status tolerances cost pf interval target processes cost_before", **stacks)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table with its new tolerances as CSV or xlsx, which `stack` and `allocate` read."""
        refuse_overwriting(path, self._input)
        if self.status == "infeasible":
            raise InputError(f"cannot write '{path}': no tolerances meet the target.")
        save(self._chain, self.tolerances, path)

    def _aim(self) -> str:
        return "the worst case" if self.target is None else f"a yield of {100 * (1 - self.target):.12g}%"

    def _by_row(self) -> text.Table:
        chain, processes = self._chain, self.processes
        old, new = chain.costs(chain.each("tolerance")), chain.costs(self.after._t)
        rows = [["name", "before", "after", "process", "cost before", "cost after", "share of variance"]]
        for at, each in enumerate(chain.dimensions):
            bands = band_text(each, each.tolerance), band_text(each, self.tolerances[each.name])
            costs = (_price(cost[at]) if each.cost else "" for cost in (old, new))
            share = f"{self.after.contributions[each.name]:.1%}" if self._requirements.linear else ""
            rows.append([each.name, *bands, processes.get(each.name, ""), *costs, share])
        return text.without_empty_columns(rows)

    def _sections(self) -> Sections:
        def figures(stack: Stack | None, cost: float | None) -> dict[str, str]:
            if stack is None:
                return {}
            scatter = stack._scatter() if self._requirements.linear else {}
            kept = {name: scatter[name] for name in ("std", "worst case") if scatter}
            return {"cost": _price(cost), **stack._failures(), **kept}

        before, after = figures(self.before, self.cost_before), figures(self.after, self.cost)
        rows = [[name, before.get(name, ""), figure] for name, figure in after.items()]
        rows += [["target", "", self._aim()], ["status", "", self.status]]
        return [
            ("Cost and yield", text.without_empty_columns([["result", "before", "after"], *rows])),
            *([] if self._requirements.linear else [self.after._by_requirement()]),
            ("Tolerances", self._by_row()),
        ]

    def _title(self) -> str:
        cost = f"cost {price}, " if (price := _price(self.cost)) else ""
        return f"{self.status}: {cost}yield {yield_text(self.pf)}"

    def _verdict(self) -> tuple[bool | None, str]:
        if self.status == "infeasible":
            return False, f"No tolerances were found that meet {self._aim()}. The warnings say why."
        was = f", against {before} before" if (before := _price(self.cost_before)) else ""
        check = {
            "verified": f"They meet {self._aim()}, as verified.",
            "estimated": f"They meet {self._aim()} by an estimate.",
            "incomplete": f"It could not be confirmed that they meet {self._aim()}.",
        }
        summary = f"The new tolerances cost {self.cost:.6g}{was}, and yield {yield_text(self.pf)}."
        return self.status == "verified" or None, f"{summary} {check[self.status]}"

    def _facts(self) -> dict[str, str]:
        return super()._facts() | {"target": self._aim(), "step": str(self._step or "none")}

    def _panels(self) -> list["Panel"]:
        from rbdo.plots._blocks import Panel, bars

        chain = self._chain
        sets = {"before": chain.each("tolerance")} if self.before else {}
        sets["after"] = self.after._t
        widths = {when: dict(zip(chain.names, t, strict=True)) for when, t in sets.items()}
        costs = {when: dict(zip(chain.names, chain.costs(t), strict=True)) for when, t in sets.items()}
        half_width = "± half-width" + f" [{self.unit}]" * bool(self.unit)
        return [
            Panel(
                "Each row's tolerance.", partial(bars, series=widths, title="Tolerances", xlabel=half_width)
            ),
            Panel(
                "What each row's tolerance costs.", partial(bars, series=costs, title="Costs", xlabel="cost")
            ),
            *self.after._histograms(" with the new tolerances"),
        ]
