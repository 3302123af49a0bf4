"""A stack with several or nonlinear requirements, as an ordinary `rbdo.Problem`."""

import re
from collections.abc import Mapping
from typing import Any

from rbdo._arrays import FloatArray
from rbdo._inputs.distributions import Normal, Triangular, Uniform
from rbdo._problem.problem import Problem
from rbdo._results.analysis import Analysis
from rbdo._tolerance.chain import Dimension
from rbdo._tolerance.requirements import Requirements
from rbdo._verbs.analyze import analyze
from rbdo.methods.auto import Auto


def _variable(dimension: Dimension, t: float | str) -> Any:
    """Return a row's distribution. `t` is its tolerance, or the name of the design variable that is."""
    middle = dimension.middle
    if t == 0:
        return middle
    if dimension.distribution == "normal":
        return Normal(middle, f"{t} / {dimension.level!r}" if isinstance(t, str) else t / dimension.level)
    low, high = (f"{middle!r} - {t}", f"{middle!r} + {t}") if isinstance(t, str) else (middle - t, middle + t)
    return Uniform(low, high) if dimension.distribution == "uniform" else Triangular(low, middle, high)


def written_out(requirements: Requirements, text: str) -> str:
    """Return a formula with the gap spelled as its sum."""
    rows = zip(requirements.chain.dimensions, requirements.identifiers, strict=True)
    total = " + ".join(f"{each.sensitivity!r} * {name}" for each, name in rows if each.sensitivity)
    return re.sub(rf"\b{requirements.gap}\b", lambda _: f"({total or 0})", text)


def keywords(requirements: Requirements, t: FloatArray, variables: Mapping[int, str]) -> dict[str, Any]:
    """Return the random variables and limit states. The rows in `variables` have a tolerance to choose."""
    rows = enumerate(zip(requirements.identifiers, requirements.chain.dimensions, strict=True))
    return {
        "random": {
            name: _variable(each, variables.get(row, float(t[row])))
            for row, (name, each) in rows
            if requirements.used[row]
        },
        "limit_states": {each.text: written_out(requirements, each.text) for each in requirements.conditions},
    }


def analysis_at(requirements: Requirements, t: FloatArray, seed: int, accuracy: float = 0.01) -> Analysis:
    return analyze(Problem(**keywords(requirements, t, {})), method=Auto(accuracy=accuracy), seed=seed)
