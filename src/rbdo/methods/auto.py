"""The default method."""

from dataclasses import dataclass
from typing import ClassVar

from rbdo._reliability.case import Case
from rbdo._reliability.goal import check_accuracy
from rbdo._reliability.systems import estimate_all
from rbdo._results.estimate import Estimate


@dataclass(frozen=True, kw_only=True)
class Auto:
    """Escalates until each 95% interval is within ±`accuracy` of its pf, and says what it did.

    Plain samples, design points and scouts come first, then importance sampling, chains and subset
    simulation as they are needed. With a costly model it stands for active kriging.
    """

    accuracy: float = 0.01

    _is_the_check: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_accuracy(self.accuracy)

    def estimate(self, case: Case) -> dict[str, Estimate]:
        return estimate_all(case, self.accuracy)
