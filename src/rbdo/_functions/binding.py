"""Binding a formula or a callable to a problem's names."""

import functools
import inspect
import math
import numbers
import textwrap
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from rbdo._arrays import FloatArray
from rbdo._errors import InputError, brief, finite_number, suggest
from rbdo._functions.calling import Caller
from rbdo._functions.formula import Formula

FunctionLike = str | Callable[..., Any]


class Function:
    """A user's function of named arrays."""

    def __init__(self, source: object, arguments: tuple[str, ...], role: str, core: Formula | Caller) -> None:
        self.source = source
        self.arguments = arguments
        self.role = role
        self._core = core

    @property
    def looped(self) -> bool:
        """Whether it turned out to be written for scalars."""
        return isinstance(self._core, Caller) and self._core.looped

    @property
    def noisy(self) -> bool:
        return isinstance(self._core, Caller) and self._core.noise > 0

    @property
    def is_comparison(self) -> bool:
        return isinstance(self._core, Formula) and self._core.is_comparison

    @property
    def text(self) -> str:
        """The formula, or as much of the source as can be found."""
        if not callable(self.source):
            return str(self.source)
        try:
            return textwrap.dedent(inspect.getsource(self.source)).strip()
        except (OSError, TypeError):
            return f"{getattr(self.source, '__name__', 'function')}({', '.join(self.arguments)})"

    def __call__(self, values: Mapping[str, Any], shape: tuple[int, ...] | None = None) -> FloatArray:
        """Evaluate on values that broadcast together; the result may have one more axis, of entries.

        Give `shape` where a value may itself have such an axis, as a model's output can.
        """
        given = [np.asarray(values[name], dtype=float) for name in self.arguments]
        if shape is None:
            shape = np.broadcast_shapes(*(each.shape for each in given))
        rank = len(shape)
        with np.errstate(all="ignore"):
            if isinstance(self._core, Formula):
                if wide := any(each.ndim > rank for each in given):
                    given = [each if each.ndim > rank else each[..., None] for each in given]
                result = np.asarray(self._core(dict(zip(self.arguments, given, strict=True))))
                return _spread(result, shape + result.shape[-1:] if wide else shape)
            # A function of the design alone is called once for each design, not once for each sample.
            shapes = {each.shape[:rank] for each in given}
            own = shape if shape in shapes else np.broadcast_shapes((1,) * rank, *shapes)
            n = math.prod(own)
            flat = [_spread(each, own + each.shape[rank:]).reshape(n, *each.shape[rank:]) for each in given]
            result = self._core(dict(zip(self.arguments, flat, strict=True)), n) if n else np.empty(0)
        return _spread(result.reshape(own + result.shape[1:]), shape + result.shape[1:])


def _spread(values: FloatArray, shape: tuple[int, ...]) -> FloatArray:
    if values.shape == shape:
        return values
    spread = np.empty(shape)  # quicker than `broadcast_to`, and most callers would copy that anyway
    spread[...] = values
    return spread


def bind(
    source: object,
    known: Collection[str],
    role: str,
    kind: str = "a variable",
    integers: Collection[str] = (),
) -> Function:
    """Bind `source` to the names in `known`. `role` and `kind` word the errors."""
    if callable(source):
        return Function(
            source, argument_names(source, known, role, kind), role, Caller(source, role, integers)
        )
    if not isinstance(source, str | numbers.Real):
        raise InputError(f"{role} must be a function or a formula, not {brief(source)}.")
    text = source if isinstance(source, str) else repr(finite_number(source, role))
    try:
        formula = Formula(text, known)
    except InputError as error:
        raise InputError(f"{role}: {error}") from None
    for name in formula.names:
        _require(name, known, role, kind)
    return Function(source, formula.names, role, formula)


def argument_names(
    function: Callable[..., Any], known: Collection[str], role: str, kind: str = "a variable"
) -> tuple[str, ...]:
    """Return the names to pass by keyword: the known ones that it asks for, or all for `**kwargs`."""
    unnamed = InputError(f"{role} must take its arguments by name, as in `lambda x1, x2: ...`.")
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        raise unnamed from None
    fixed = function.keywords if isinstance(function, functools.partial) else {}
    names: list[str] = []
    for parameter in parameters:
        needed = parameter.default is parameter.empty
        if parameter.kind is parameter.VAR_KEYWORD:
            names += known
        elif parameter.kind is parameter.VAR_POSITIONAL:
            if len(parameters) == 1:
                raise unnamed
        elif parameter.kind is parameter.POSITIONAL_ONLY:
            if needed:
                raise unnamed
        elif needed or parameter.name in known:
            _require(parameter.name, known, role, kind)
            names.append(parameter.name)
    return tuple(name for name in dict.fromkeys(names) if name not in fixed)


def _require(name: str, known: Collection[str], role: str, kind: str) -> None:
    if name not in known:
        raise InputError(f"{role} uses {name!r}, which is not {kind}.{suggest(name, known)}")
