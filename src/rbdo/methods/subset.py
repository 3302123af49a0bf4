"""Subset simulation."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from rbdo._errors import InputError, finite_number, whole_number
from rbdo._reliability import chains, intervals
from rbdo._reliability.adaptive import investigate
from rbdo._reliability.case import Case
from rbdo._reliability.event import Event
from rbdo._reliability.finding import curve
from rbdo._reliability.goal import Goal
from rbdo._reliability.space import UNDEFINED
from rbdo._reliability.systems import funded, spreads
from rbdo._results.estimate import Estimate

_FLOOR = 1e-20
_MOST_NUMBERS = 2**23  # in one level
_PATIENCE = 2**21  # points spent on a plateau


@dataclass(frozen=True, kw_only=True)
class Subset:
    """Lowers the margin level by level, with `samples` points in each and a `share` of them passed on."""

    samples: int = 100_000
    share: float = 0.1

    _samples: ClassVar[bool] = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "samples", whole_number(self.samples, "samples", 100))
        if not 0.01 <= finite_number(self.share, "share") <= 0.5:
            raise InputError(f"share must lie between 0.01 and 0.5, not {self.share!r}.")

    def estimate(self, case: Case) -> dict[str, Estimate]:
        cut_sets = case._space.cut_sets("system")
        several = "system" in case.events and len(case._space.members(["system"])) > 1
        events = [Event(case, name) for name in case.limit_states]
        if several:
            events.append(Event(case, "system", scales=spreads(case, cut_sets)))
        return {
            each.name: self._estimate(funded(each, Goal(), len(events) - i)) for i, each in enumerate(events)
        }

    def _estimate(self, event: Event) -> Estimate:
        if not event.dimension:
            return investigate(event, Goal()).estimate
        size = int(min(self.samples, _MOST_NUMBERS // event.dimension, max(event.allowance // 8, 1)))
        u = event.case.rng.standard_normal((event.dimension, size))
        event.allowance -= (kept := size * (event.cost > 1))  # for the curve
        end = chains.descend(event, u, event(u), self.share, _FLOOR, _PATIENCE)
        event.allowance += kept
        if not end.arrived:
            event.case.warn(
                f"subset simulation met no failure of {event.name!r}, and pf is below {end.interval[1]:.2g} "
                "unless it fails where the margin does not lead. Raise max_calls, or use method='auto'."
            )
            how = f"no failure in {end.levels} levels"
            return Estimate(0, interval=(0, end.interval[1]), curve=curve(event, np.zeros(1)), how=how)
        if intervals.half_width(end.probability, end.interval) > 0.3:
            event.case.warn(
                f"the interval of {event.name!r} is wide. Raise Subset's `samples`, or max_calls."
            )
        shares = (event.history(end.u[:, :size]) <= 0).mean(axis=0) if event.cost > 1 else np.ones(1)
        undefined = end.g == UNDEFINED
        example = end.u[:, undefined.argmax()] if undefined.any() else None
        return Estimate(
            end.probability,
            interval=intervals.of_count(len(end.g), event.spent)
            if end.levels == 1 and event.cost == 1
            else end.interval,
            bounds=event.undefined_bounds(end.probability, end.probability * undefined.mean(), example),
            curve=curve(event, end.probability * shares),
            how=f"subset simulation, {end.levels} level{'s' * (end.levels > 1)} of {size:,} points",
        )
