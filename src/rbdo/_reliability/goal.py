"""When to stop sampling."""

import math
from dataclasses import dataclass

from rbdo._errors import InputError, finite_number


@dataclass(frozen=True)
class Goal:
    """How well a probability is wanted.

    Sampling stops at a relative half-width of `accuracy`, or sooner once pf is clearly not `target`.
    Where nothing fails, an upper limit of `negligible` will do. `needed` says that falling short matters.
    """

    accuracy: float = 0.01
    target: float | None = None
    negligible: float = 1e-5
    scouts: int = 2**13
    needed: bool = True

    def error_allowed(self, pf: float) -> float:
        if self.target is None or not pf:
            return self.accuracy
        return max(self.accuracy, min(abs(math.log(pf / self.target)) / 12, 0.05))


def check_accuracy(accuracy: object) -> None:
    if not 0 < finite_number(accuracy, "accuracy") < 1:
        raise InputError(
            f"accuracy is a share of pf between 0 and 1, such as 0.01 for ±1%, not {accuracy!r}."
        )
