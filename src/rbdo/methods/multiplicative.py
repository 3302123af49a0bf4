"""Moments of kriging models by multiplicative decomposition (Kim and Lee 2011)."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from rbdo._errors import InputError, whole_number
from rbdo._reliability.job import Job
from rbdo._reliability.space import Space
from rbdo._results.analysis import Analysis
from rbdo.methods._closed_form import ClosedForm
from rbdo.methods._on_surrogates import OnSurrogates
from rbdo.methods._regions import Design
from rbdo.methods._stand_in import StandIn
from rbdo.methods._trials import Trials
from rbdo.methods.pearson import Pearson

_MOST_RUNS = 500
_AGREEMENT = 0.01  # in β

_closed_form = lru_cache(maxsize=1)(ClosedForm)


@dataclass(frozen=True)
class Multiplicative(OnSurrogates):
    """Pearson's method, with the moments of kriging models of each limit state and its square in closed form.

    `runs` is the size of a batch of Latin hypercube runs, by default 10 for each input and 10 more. Batches
    are added while the surrogates are rough, or the closed form and quadrature of the surrogates disagree.
    """

    runs: int | None = None

    def __post_init__(self) -> None:
        if self.runs is not None:
            object.__setattr__(self, "runs", whole_number(self.runs, "Multiplicative's runs", 5))
            if self.runs > _MOST_RUNS:
                raise InputError(f"Multiplicative's runs must be at most {_MOST_RUNS}, not {self.runs:,}.")

    def _batch(self, trials: Trials) -> int:
        return self.runs or super()._batch(trials)

    def _evaluator(self, stand_in: StandIn) -> ClosedForm | Pearson:
        return _closed_form(stand_in) if stand_in.outputs else Pearson()

    def _is_accurate(self, stand_in: StandIn, design: Design) -> bool:
        return (
            super()._is_accurate(stand_in, design) and max(_gaps(stand_in, design), default=0) <= _AGREEMENT
        )

    def _judged(self, analysis: Analysis, stand_in: StandIn) -> Analysis:
        notes = [
            f"For {name!r}, the closed form and quadrature of the surrogate differ by {gap:.2g} in β, so "
            "its square is fitted badly. Raise `runs`, or use method='kriging-moments'."
            for name, gap in zip(
                stand_in.problem._limit_states, _gaps(stand_in, analysis.design), strict=False
            )
            if gap > 3 * _AGREEMENT
        ]
        return super()._judged(replace(analysis, warnings=(*analysis.warnings, *notes)), stand_in)


def _gaps(stand_in: StandIn, design: Design) -> list[float]:
    """Return how far each limit state's β lies from that by quadrature, where failure is at all likely."""
    space, names = Space(Job(stand_in.problem)), tuple(stand_in.problem._limit_states)
    if not (stand_in.outputs and names):
        return []
    middle = {key: (box.low + box.high) / 2 for key, box in space.inputs.intervals.items()}
    designs = {name: np.array([float(value)]) for name, value in {**design, **middle}.items()}
    closed, gaps = _closed_form(stand_in), []
    for name in names:
        fits = closed.fit([name], designs), Pearson(7, 20_000)._plan(space, [name], designs).fit()
        gap = float(np.ptp(np.clip([each.betas([[name]]) for each in fits], -5, 5)))
        if (ours := fits[0].moments(name)) and (theirs := fits[1].moments(name)) and theirs.std:
            # At β = 2, this much skewness or kurtosis moves β by about as much.
            gap = max(
                gap, abs(ours.skewness - theirs.skewness) / 2, abs(ours.kurtosis / theirs.kurtosis - 1) / 4
            )
        gaps.append(gap)
    return gaps
