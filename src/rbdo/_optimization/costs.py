"""A problem's objectives and deterministic constraints, for many designs at once."""

from collections.abc import Mapping

import numpy as np

from rbdo._arrays import FloatArray
from rbdo._errors import InputError
from rbdo._functions.binding import Function
from rbdo._problem.objectives import Moment
from rbdo._reliability import sobol
from rbdo._reliability.space import Space

Designs = Mapping[str, FloatArray]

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
        raise _several(function)
    return np.asarray(values.max(axis=1))


def moment(
    space: Space, objective: Moment, designs: Designs, size: int, purpose: str = "moments"
) -> FloatArray:
    """Return a mean or a standard deviation, (m,), on the same mirrored Sobol points for every design."""
    functions = (objective.function,)
    columns = space.needs(functions).columns
    u = np.empty((0, 1))
    if columns:
        u = sobol.spread_normals(space.job.stream(purpose), len(columns), size // 2)
        u = np.hstack([u, -u])
        u /= u.std(axis=1, keepdims=True)
    m, found = len(next(iter(designs.values()))), []
    step = max(4 * space.chunk(functions) // u.shape[1], 1)
    for start in range(0, m, step):
        some = {name: values[start : start + step, None] for name, values in designs.items()}
        (y,) = space.evaluate(functions, dict(zip(columns, u, strict=True)), some)
        if y.shape[-1] > 1:
            raise _several(objective.function)
        with np.errstate(all="ignore"):
            found.append((y.std(axis=1) if objective.spread else y.mean(axis=1)).max(axis=(1, 2)))
    return np.concatenate(found)


def _several(function: Function) -> InputError:
    return InputError(
        f"{function.role} must give one number for each design, but gives several. "
        "For a Pareto front, pass a dict of objectives."
    )
