"""What `stack` returns."""

from dataclasses import asdict, dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

from rbdo._arrays import FloatArray
from rbdo._results import text
from rbdo._tolerance.outcome import yield_text
from rbdo._tolerance.spread import Spread, scatter_of
from rbdo._tolerance.understood import Sections, Understood

if TYPE_CHECKING:
    from rbdo.plots._blocks import Panel

_MOST_HISTOGRAMS = 4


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


def _short(formula: str) -> str:
    return formula if len(formula) <= 60 else f"{formula[:40]} … {formula[-17:]}"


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
    _t: FloatArray = field(compare=False)

    @property
    def ppm(self) -> float | None:
        return None if self.pf is None else 1e6 * self.pf

    @property
    def cpk(self) -> float | None:
        """The least distance from a mean to its limit, in units of three standard deviations."""
        return min((each.cpk for each in self.requirements.values()), default=None)

    def to_dict(self) -> dict[str, Any]:
        names = "quantity nominal mean std worst_case rss pf interval ppm cpk contributions"
        return self._to_dict(names, requirements={k: asdict(each) for k, each in self.requirements.items()})

    def _scatter(self) -> dict[str, str]:
        return {
            "nominal": f"{self.nominal:.6g}",
            "mean": f"{self.mean:.6g}",
            "std": f"{self.std:.6g}",
            "worst case": _span(self.worst_case),
            "root sum of squares": _span(self.rss),
        }

    def _failures(self) -> dict[str, str]:
        if self.pf is None:
            return {}
        figures = {
            "yield": yield_text(self.pf),
            "pf": text.probability(self.pf),
            "95% interval of pf": text.span(self.interval) if self.interval != (0, 0) else "",
            "parts per million": f"{self.ppm:,.0f}" if self.pf > 1e-3 else f"{self.ppm:.4g}",
            "Cpk": f"{self.cpk:.3f}",
        }
        return {name: figure for name, figure in figures.items() if figure}

    def _by_requirement(self) -> tuple[str, text.Table]:
        rows = [
            [_short(name), text.probability(each.pf), f"{each.cpk:.3f}", _span(each.worst_case)]
            for name, each in self.requirements.items()
        ]
        return "Each requirement", [["requirement", "pf", "Cpk", "worst case"], *rows]

    def _sections(self) -> Sections:
        ranked = sorted(self.contributions.items(), key=lambda item: -item[1])
        shares = [["name", "share of variance"], *([name, f"{share:.1%}"] for name, share in ranked)]
        return [
            ("Yield", [["all requirements", "value"], *map(list, self._failures().items())]),
            self._by_requirement(),
            ("Scatter", [[_short(self.quantity), self.unit or "value"], *map(list, self._scatter().items())]),
            ("Where the scatter comes from", shares),
        ]

    def _title(self) -> str:
        title = f"{_short(self.quantity)}: mean {self.mean:.6g}, std {self.std:.4g} {self.unit}".strip()
        return title if self.pf is None else f"{title}, yield {yield_text(self.pf)}"

    def _verdict(self) -> tuple[bool | None, str]:
        name, worst = _short(self.quantity), _span(self.worst_case)
        scatter = f"The mean of {name} is {self.mean:.6g}, and its worst case {worst}."
        return None, scatter if self.pf is None else f"The yield is {yield_text(self.pf)}. {scatter}"

    def _histograms(self, when: str = "") -> list["Panel"]:
        from rbdo.plots._blocks import Panel, histogram

        requirements, chain = self._requirements, self._chain
        x = chain.each("middle") + self._t * scatter_of(
            chain, 2**14 if len(self._t) < 300 else 2**12, self._seed
        )
        shown = {self.quantity: (x @ chain.each("sensitivity"), self.worst_case)} if chain.directed else {}
        for each in sorted(requirements.conditions, key=lambda each: -self.requirements[each.text].pf):
            values = requirements.value(each.quantity, x)
            shown.setdefault(each.quantity.text, (values, self.requirements[each.text].worst_case))
        panels = []
        for name, (values, worst) in list(shown.items())[:_MOST_HISTOGRAMS]:
            own = [each for each in requirements.conditions if each.quantity.text == name]
            low = max((each.limit for each in own if each.side > 0), default=None)
            high = min((each.limit for each in own if each.side < 0), default=None)
            unit = f" [{self.unit}]" if self.unit and name == requirements.gap else ""
            look: dict[str, Any] = {
                "title": f"Assemblies{when}",
                "xlabel": name + unit,
                "limits": (low, high),
                "worst_case": worst,
            }
            caption = f"How {_short(name)} scatters over {len(values):,} simulated assemblies{when}."
            panels.append(Panel(caption, partial(histogram, samples=values, **look)))
        return panels

    def _panels(self) -> list["Panel"]:
        from rbdo.plots._blocks import Panel, bars

        shares = partial(bars, series={"share": self.contributions}, title="Share of variance", percent=True)
        caption = f"Each row's share in the variance of {_short(self.quantity)}. Tighten the largest first."
        return [*self._histograms(), Panel(caption, shares)]
