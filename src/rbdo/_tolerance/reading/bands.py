"""Each row's nominal and band: from a ± tolerance, two deviations or two limits."""

import math
from typing import NamedTuple

from rbdo._errors import InputError
from rbdo._tables.grid import Row, shown
from rbdo._tolerance.reading.cells import Term, size_range
from rbdo._tolerance.reading.scale import Scale
from rbdo._tolerance.reading.sheet import Sheet

_FLAG = 'Say which with --lower signed or --lower unsigned (lower="signed" in Python).'
_BANDS = {"tolerance", "width", "plus"}
_FORMS = "Write ±0.1, or both deviations with their signs, as in +0.1/-0.2 or +0.1/0."


class Band(NamedTuple):
    nominal: float
    upper: float  # deviations; NaN if the row gives none
    lower: float


class Bands:
    def __init__(self, sheet: Sheet, lower: str | None) -> None:
        self._sheet, self._rows = sheet, sheet.table.rows
        roles = sheet.roles
        for pair in (("plus", "minus"), ("upper", "lower")):
            self._complete(*pair)
        if "nominal" not in roles and "upper" not in roles:
            sheet.refuse_missing(
                "the nominal size", "'nominal', or give an 'upper limit' and a 'lower limit'"
            )
        self._size_role = "nominal" if "nominal" in roles else "upper"
        self._sizes = {row.number: self._size(row) for row in self._rows}
        written = {number: terms[0].unit for number, terms in self._sizes.items()}
        self.scale = Scale(sheet, self._size_role, written)
        self._settle_roles()
        self._unsigned = "minus" in roles and self._is_unsigned(lower)

    def _complete(self, upper: str, lower: str) -> None:
        """Pair columns whose headings are of different kinds, such as 'Tolerance' and 'Lower'."""
        roles = self._sheet.roles
        for have, lack, others in ((upper, lower, "lower least"), (lower, upper, "upper greatest tolerance")):
            if have in roles and lack not in roles and upper == "plus":
                if (other := next((role for role in others.split() if role in roles), None)) is None:
                    self._sheet.refuse_missing(f"the partner of {roles[have].label!r}", repr(lack))
                roles[lack] = roles.pop(other)
            elif have in roles and lack not in roles and not ("nominal" in roles and _BANDS & set(roles)):
                self._sheet.refuse_missing(f"the partner of {roles[have].label!r}", repr(lack))

    def _size(self, row: Row) -> list[Term]:
        """Return the nominal, and the deviations if the same cell holds them."""
        sheet, role = self._sheet, self._size_role
        if (
            role == "nominal"
            and not sheet.has(row, role)
            and sheet.has(row, "upper")
            and sheet.has(row, "lower")
        ):
            return [sheet.term(row, "upper")._replace(value=math.nan)]
        cell = sheet.cell(row, role)
        if shown(cell).startswith("("):
            sheet.refuse(
                row, role, f"{cell!r} may be a reference dimension or a negative one. Remove the brackets."
            )
        with sheet.reading(row, role):
            ends = size_range(cell, sheet.table.notation(sheet.roles[role]))
        if ends and role == "nominal":
            middle, half = (ends[0].value + ends[1].value) / 2, abs(ends[0].value - ends[1].value) / 2
            return [ends[0]._replace(value=middle), Term(half, "±", ends[0].unit)]
        first, *rest = sheet.terms(row, role)
        if first.sign == "±" or (len(rest) == 1 and rest[0].sign != "±") or (rest and role != "nominal"):
            sheet.refuse(row, role, f"{cell!r} is not a size. Write 25, 25 ±0.1 or 25 +0.1/-0.2.")
        if rest and not first.unit and rest[-1].unit in ("mm", "cm", "m", "in", "deg"):
            first = first._replace(unit=sheet.meanings[sheet.roles[role]].unit or rest[-1].unit)
        return [first, *rest]

    def _nominal(self, row: Row) -> float:
        first = self._sizes[row.number][0]
        return self.scale.convert(first, row, "nominal") if self._size_role == "nominal" else math.nan

    def _value(self, row: Row, role: str) -> float:
        return self.scale.convert(self._sheet.term(row, role), row, role, self._nominal(row))

    def _settle_roles(self) -> None:
        """Tell from the numbers whether 'max' and 'min' head limits, deviations or bounds on t."""
        sheet, roles = self._sheet, self._sheet.roles
        inline = any(len(terms) > 1 for terms in self._sizes.values())
        has_band = inline or bool(_BANDS & set(roles))
        if not has_band and "upper" not in roles and {"least", "greatest"} <= set(roles):
            ends = [sheet.term(row, "least").value for row in self._rows if sheet.has(row, "least")]
            if min(ends, default=1) <= 0 or not {"cost", "processes"} & set(roles):
                roles["plus"], roles["minus"] = roles.pop("greatest"), roles.pop("least")
        sides: list[str] = [role for role in ("upper", "lower") if role in roles]
        if not sides or "nominal" not in roles:
            return
        if self._are_limits(sides):
            if len(sides) == 1:  # one limit gives no band
                del roles[sides[0]]
            return
        words = set().union(*(sheet.meanings[roles[role]].words for role in sides))
        worded = {"max", "min"} & words and "deviation" not in words
        rows = (row for row in self._rows if sheet.has(row, "lower"))
        bounds = has_band and worded and all(sheet.term(row, "lower").value >= 0 for row in rows)
        for role, bound, deviation in (("upper", "greatest", "plus"), ("lower", "least", "minus")):
            if role in roles:
                roles.setdefault(bound if bounds else deviation, roles.pop(role))
        self._complete("plus", "minus")

    def _are_limits(self, sides: list[str]) -> bool:
        sheet = self._sheet
        near, small = [], []
        for row in self._rows:
            if all(sheet.has(row, role) for role in sides):
                size, ends = abs(self._nominal(row)), [abs(self._value(row, role)) for role in sides]
                if math.isnan(size) or all(abs(end - size) < 0.25 * size for end in ends):
                    near += [row] * (len(set(ends)) == len(ends))
                elif max(ends) < 0.5 * size:
                    small.append(row)
        if near and small:
            sheet.refuse(
                small[0],
                sides[0],
                f"it looks like a deviation, but row {near[0].number} looks like a limit of size. Use one "
                "kind in a column. If all are deviations, head the columns 'plus' and 'minus'.",
            )
        words = sheet.meanings[sheet.roles[sides[0]]].words
        return bool(near) or (
            not small and bool(words & {"limit", "max", "min"}) and "deviation" not in words
        )

    def _is_unsigned(self, flag: str | None) -> bool:
        """Decide from the whole column whether a lower deviation of 0.05 lies below the nominal."""
        sheet = self._sheet
        column = sheet.roles["minus"]
        flag = flag or next(iter(sheet.meanings[column].words & {"signed", "unsigned"}), None)
        signed, unsigned, either = list[Row](), list[Row](), list[Row]()
        for row in self._rows:
            if sheet.has(row, "minus") and (lower := self._value(row, "minus")) != 0:
                if sheet.term(row, "minus").sign in ("+", "-"):
                    signed.append(row)
                else:  # read as signed, the band would be empty
                    (unsigned if lower >= self._value(row, "plus") else either).append(row)
        if flag is None and signed and unsigned:
            raise InputError(
                f"{sheet.source}, column {column.label!r}: the lower deviation has a sign in row "
                f"{signed[0].number}, but seems to lack one in row {unsigned[0].number}. Give every one its "
                'sign, or put them all below the nominal with --lower unsigned (lower="unsigned" in Python).'
            )
        if flag is None and either and not signed and not unsigned:
            value = self._value(either[0], "minus")
            sheet.refuse(
                either[0],
                "minus",
                f"{value:g} may mean -{value:g}, or +{value:g} as in a fit with both deviations above the "
                f"nominal, and no other row settles it. {_FLAG}",
            )
        is_unsigned = flag == "unsigned" if flag else bool(unsigned)
        if flag or signed or unsigned:
            why = "as stated" if flag else f"as row {(signed or unsigned)[0].number} shows"
            how = (
                "unsigned: each lies below the nominal" if is_unsigned else "signed: each is added as written"
            )
            sheet.notes.append(f"The lower deviations in {column.label!r} are {how} ({why}).")
        if not flag and signed and either:
            sheet.warnings.append(
                f"Row {either[0].number} has a positive lower deviation in a signed column, so its whole "
                "band lies above the nominal. If that is not meant, give it a minus sign."
            )
        return is_unsigned

    def of(self, row: Row) -> Band:
        """Return the row's band. Where several columns give it, they must agree."""
        sheet, nominal = self._sheet, self._nominal(row)
        found: dict[str, tuple[float, float]] = {}
        if "lower" in sheet.roles and (sheet.has(row, "upper") or sheet.has(row, "lower")):
            high, low = self._value(row, "upper"), self._value(row, "lower")
            if high < low and not low < 0:
                sheet.refuse(row, "upper", f"the upper limit {high:g} is below the lower one, {low:g}.")
            nominal = (high + low) / 2 if math.isnan(nominal) else nominal
            if nominal < 0 and not (sheet.has(row, "direction") or sheet.has(row, "sensitivity")):
                high, low = 2 * nominal - high, 2 * nominal - low  # deviations are those of the size
            found["upper"] = max(high, low) - nominal, min(high, low) - nominal
        if sheet.has(row, "plus") or sheet.has(row, "minus"):
            found["plus"] = self._deviations(row, nominal)
        if inline := self._sizes[row.number][1:]:
            found["nominal"] = self._pair(inline, row, "nominal", nominal)
        for role in ("tolerance", "width"):
            if sheet.has(row, role):
                found[role] = self._pair(sheet.terms(row, role), row, role, nominal)
        if math.isnan(nominal):
            sheet.refuse(row, self._size_role, "the cell is empty, and a number is needed.")
        if not found:
            return Band(nominal, math.nan, math.nan)
        (first, (upper, lower)), *others = found.items()
        for role, (high, low) in others:
            # A column of ± values beside uneven deviations holds their half-width.
            expected = (upper, lower) if high != -low else ((upper - lower) / 2, (lower - upper) / 2)
            if not math.dist((high, low), expected) <= 0.02 * (upper - lower) + 1e-12 * abs(nominal):
                sheet.refuse(
                    row,
                    role,
                    f"it gives {high:+g}/{low:+g}, but {sheet.roles[first].label!r} gives "
                    f"{upper:+g}/{lower:+g}. Correct one, or delete the column that does not count.",
                )
        return Band(nominal, upper, lower)

    def _deviations(self, row: Row, nominal: float) -> tuple[float, float]:
        sheet = self._sheet
        terms = sheet.terms(row, "plus")
        if not sheet.has(row, "minus") and (len(terms) > 1 or terms[0].sign == "±"):
            return self._pair(terms, row, "plus", nominal)
        upper, lower = self._value(row, "plus"), self._value(row, "minus")
        if self._unsigned:
            lower = -abs(lower)
        if upper < lower:
            sheet.refuse(row, "minus", f"the lower deviation {lower:+g} is above the upper one, {upper:+g}.")
        return upper, lower

    def _pair(self, terms: list[Term], row: Row, role: str, nominal: float) -> tuple[float, float]:
        """Return the deviations that one cell gives."""
        unit = terms[-1].unit
        values = [self.scale.convert(t._replace(unit=t.unit or unit), row, role, nominal) for t in terms]
        signs = [term.sign for term in terms]
        if len(terms) == 1 and (signs[0] in ("", "±") or values[0] == 0):
            half = values[0] / 2 if role == "width" and not signs[0] else values[0]
            return half, -half
        if len(terms) != 2 or "±" in signs or (min(values) > 0 and not all(signs)):
            self._sheet.refuse(row, role, f"{shown(self._sheet.cell(row, role))!r} is not clear. {_FORMS}")
        return max(values), min(values)
