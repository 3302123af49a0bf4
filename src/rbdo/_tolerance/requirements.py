"""What must hold: limits on the gap, and formulas in the rows' names."""

import ast
import keyword
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from rbdo._arrays import BoolArray, FloatArray
from rbdo._errors import InputError, brief, finite_number, suggest
from rbdo._functions.formula import Formula
from rbdo._tolerance.chain import Chain
from rbdo._tolerance.linear import Linear

MAX_FORMULAS = 100
MAX_ROWS_IN_FORMULAS = 250  # unless they all limit one linear quantity


@dataclass(frozen=True)
class Condition:
    """One side of a requirement: `quantity` must be at least, or at most, `limit`."""

    text: str
    quantity: Formula
    limit: float
    side: int  # +1 for "at least"
    is_affine: bool


class Requirements:
    def __init__(self, chain: Chain, low: float | None, high: float | None, formulas: list[str]) -> None:
        self.chain = chain
        self.identifiers = _identifiers(chain.names)
        self.gap = unused_name("gap", self.identifiers)
        self._known = [*self.identifiers, *[self.gap] * chain.directed]
        limits = ((">=", low), ("<=", high))
        texts = [f"{self.gap} {sign} {limit!r}" for sign, limit in limits if limit is not None]
        try:
            split = (each for text in (*texts, *formulas) for each in self._conditions(text))
            self.conditions = list({each.text: each for each in split}.values())
        except RecursionError:
            raise InputError(
                "a formula has too many terms. Give the rows directions, and write 'gap'."
            ) from None
        if self.linear is None and self.used.sum() > MAX_ROWS_IN_FORMULAS:
            raise InputError(
                f"these requirements involve {self.used.sum()} rows. The limit is {MAX_ROWS_IN_FORMULAS}, "
                "unless they all limit the same linear sum."
            )

    def _spelled(self, text: str) -> str:
        """Return the formula with each name as an identifier. Names may be as written, or in backticks."""
        spelling = dict(zip(self.chain.names, self.identifiers, strict=True))

        def quoted(found: re.Match[str]) -> str:
            if found[1] not in spelling:
                raise InputError(f"no row is named {found[1]!r}.{suggest(found[1], spelling)}")
            return spelling[found[1]]

        text = re.sub(r"`([^`]*)`", quoted, unicodedata.normalize("NFC", text))
        for name in sorted(spelling, key=len, reverse=True):
            # "a-b" stays a difference if there are rows a and b, and "2" a number.
            words = re.findall(r"[^\W\d]\w*", name)
            is_arithmetic = re.search(r"[-+*/^<>=]", name) and set(words) <= set(self._known)
            if name != spelling[name] and name in text and words and not is_arithmetic:
                text = re.sub(rf"(?<![\w.]){re.escape(name)}(?![\w.])", spelling[name], text)
        return text

    def _conditions(self, text: str) -> Iterator[Condition]:
        formula = Formula(self._spelled(text), self._known)
        for name in formula.names:
            if name not in self._known:
                hint = " The table needs a direction column for it." if name == "gap" else ""
                raise InputError(
                    f"the requirement {brief(text)} uses {name!r}, which is not the name of a row."
                    f"{hint or suggest(name, self._known)}"
                )
        if not formula.names:
            raise InputError(f"the requirement {brief(text)} names no row.{suggest('', self._known)}")
        yield from self._split(formula._parse())

    def _split(self, node: ast.expr) -> Iterator[Condition]:
        """Yield each comparison by itself: one side is smooth where two together have a corner."""
        if isinstance(node, ast.BoolOp) and isinstance(node.op, ast.And):
            for part in node.values:
                yield from self._split(part)
        elif isinstance(node, ast.Compare):
            for sign, (left, right) in zip(node.ops, pairwise([node.left, *node.comparators]), strict=True):
                side = 1 if isinstance(sign, ast.Gt | ast.GtE) else -1
                text = ast.unparse(ast.Compare(left, [sign], [right]))
                if self._is_constant(left):
                    left, right, side = right, left, -side
                if not self._is_constant(right):
                    left, right = ast.BinOp(left, ast.Sub(), right), ast.Constant(0)
                limit = float(self._formula(right)({}))
                yield Condition(text, self._formula(left), limit, side, self._is_affine(left))
        else:  # a bare expression must be positive, as must the margin of "a or b"
            formula = self._formula(node)
            yield Condition(
                formula.text + " > 0" * (not formula.is_comparison), formula, 0, 1, self._is_affine(node)
            )

    def _formula(self, node: ast.expr) -> Formula:
        return Formula(ast.unparse(node), self._known)

    def _is_constant(self, node: ast.expr) -> bool:
        return not any(isinstance(each, ast.Name) and each.id in self._known for each in ast.walk(node))

    def _is_affine(self, node: ast.expr) -> bool:
        match node:
            case ast.Name():
                return True
            case ast.UnaryOp(op=ast.USub() | ast.UAdd(), operand=operand):
                return self._is_affine(operand)
            case ast.BinOp(left=left, op=ast.Add() | ast.Sub(), right=right):
                return self._is_affine(left) and self._is_affine(right)
            case ast.BinOp(left=left, op=ast.Mult() | ast.Div(), right=right) if self._is_constant(right):
                return self._is_affine(left)
            case ast.BinOp(left=left, op=ast.Mult(), right=right) if self._is_constant(left):
                return self._is_affine(right)
        return self._is_constant(node)

    def value(self, quantity: Formula, x: FloatArray) -> FloatArray:
        """Evaluate on assemblies whose dimensions run along the last axis."""
        values = dict(zip(self.identifiers, np.moveaxis(x, -1, 0), strict=True))
        with np.errstate(all="ignore"):
            if self.gap in quantity.names:
                values[self.gap] = x @ self.chain.each("sensitivity")
            return np.broadcast_to(quantity(values), x.shape[:-1])

    def margin(self, condition: Condition, x: FloatArray) -> FloatArray:
        """Return a number that is positive where the condition holds, and NaN where it is undefined."""
        return condition.side * (self.value(condition.quantity, x) - condition.limit)

    def rows_of(self, quantity: Formula) -> BoolArray:
        in_gap = (self.chain.each("sensitivity") != 0) & (self.gap in quantity.names)
        return np.asarray(np.isin(self.identifiers, quantity.names) | in_gap)

    def as_linear(self, quantity: Formula) -> Linear:
        """Return an affine quantity by its slopes."""
        count, far = len(self.identifiers), 2.0**60  # so far out that the constant rounds away
        constant = float(self.value(quantity, np.zeros(count)))
        if not math.isfinite(constant):
            raise InputError(f"{brief(quantity.text)} is undefined, whatever the dimensions are.")
        return Linear(self.chain, (self.value(quantity, far * np.eye(count)) - constant) / far, constant)

    def alone(self, condition: Condition) -> Linear:
        """Return an affine condition's quantity with its one limit."""
        linear, limit = self.as_linear(condition.quantity), condition.limit
        return replace(linear, low=limit) if condition.side > 0 else replace(linear, high=limit)

    @cached_property
    def linear(self) -> Linear | None:
        """The one linear quantity that all the conditions limit, if there is one."""
        if not self.conditions or not all(each.is_affine for each in self.conditions):
            return None
        first, *_ = parts = [self.as_linear(each.quantity) for each in self.conditions]
        low, high, size = -math.inf, math.inf, float(first.slopes @ first.slopes)
        for condition, part in zip(self.conditions, parts, strict=True):
            if not part.slopes.any():
                raise InputError(f"the requirement {brief(condition.text)} does not depend on any row.")
            ratio = float(part.slopes @ first.slopes) / size
            if not np.allclose(part.slopes, ratio * first.slopes, rtol=1e-12, atol=0):
                return None
            limit = (condition.limit - part.constant) / ratio + first.constant
            low, high = (max(low, limit), high) if ratio * condition.side > 0 else (low, min(high, limit))
        if low >= high:
            raise InputError(
                f"the requirements contradict each other: {self.conditions[0].quantity.text} must "
                f"be at least {low:g} and at most {high:g}."
            )
        return replace(first, low=low, high=high)

    @cached_property
    def used(self) -> BoolArray:
        """The rows on which some requirement depends."""
        if self.linear is not None:
            return np.asarray(self.linear.slopes != 0)
        rows = [self.rows_of(each.quantity) for each in self.conditions]
        return np.asarray(np.any([np.zeros(len(self.identifiers), dtype=bool), *rows], axis=0))


def checked_limits(
    low: object, high: object, require: object
) -> tuple[float | None, float | None, list[str]]:
    """Validate the arguments that `stack` and `allocate` share."""
    least = None if low is None else finite_number(low, "min")
    greatest = None if high is None else finite_number(high, "max")
    if least is not None and greatest is not None and least >= greatest:
        raise InputError(f"min ({least:g}) must be below max ({greatest:g}).")
    given = require if isinstance(require, Iterable) and not isinstance(require, str) else [require]
    formulas: list[Any] = [] if require is None else list(given)
    if not all(isinstance(each, str) for each in formulas) or isinstance(require, dict):
        raise InputError(
            f"require takes a formula such as 'bore - pin >= 0', or a list, not {brief(require)}."
        )
    if len(formulas) > MAX_FORMULAS:
        raise InputError(f"there are {len(formulas)} requirements, and the limit is {MAX_FORMULAS}.")
    return least, greatest, formulas


def unused_name(name: str, taken: Iterable[str]) -> str:
    taken = set(taken)
    while name in taken or keyword.iskeyword(name):
        name += "_"
    return name


def _identifiers(names: list[str]) -> list[str]:
    """Return the name by which a formula knows each row: 'Bore 25 H7' is Bore_25_H7."""
    taken = set(names)
    identifiers = []
    for name in names:
        letters = unicodedata.normalize("NFKC", name)  # as Python's parser does
        word = "_".join("".join(c if f"a{c}".isidentifier() else " " for c in letters).split())
        word = word if word.isidentifier() else f"x{word}"
        is_own = word == name and not keyword.iskeyword(name)
        identifiers.append(name if is_own else unused_name(word, taken))
        taken.add(identifiers[-1])
    return identifiers
