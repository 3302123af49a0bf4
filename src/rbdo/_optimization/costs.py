"""Deterministic objectives and constraints, for many designs at once."""

import numpy as np

from rbdo._arrays import FloatArray
from rbdo._errors import InputError
from rbdo._functions.binding import Function
from rbdo._reliability.space import Designs, Space

_ZERO = np.zeros(1)


def nominal(space: Space, function: Function, designs: Designs) -> FloatArray:
    """Return a function of the design as built, (m, times × entries). A model sees its inputs' medians."""
    needs = space.needs((function,), aged=False)
    if needs.columns:
        space.job.warn(
            f"{function.role} reads a model that has random inputs, so it is taken at their medians. "
            "For its mean, use rbdo.Mean."
        )
    (values,) = space.evaluate((function,), dict.fromkeys(needs.columns, _ZERO), designs, aged=False)
    return values.reshape(len(values), -1)


def cost(space: Space, function: Function, designs: Designs) -> FloatArray:
    """Return a deterministic objective, (m,); the worst over time, if it takes the time."""
    values = nominal(space, function, designs)
    if values.shape[1] > (len(space.times) if space.needs((function,), aged=False).timed else 1):
        raise several(function)
    return np.asarray(values.max(axis=1))


def several(function: Function) -> InputError:
    return InputError(
        f"{function.role} must give one number for each design, but gives several. "
        "For a Pareto front, pass a dict of objectives."
    )
