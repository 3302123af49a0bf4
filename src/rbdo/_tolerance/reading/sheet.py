"""A table whose columns have been given their roles."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

from rbdo._errors import InputError
from rbdo._tables.grid import Cell, Row, shown
from rbdo._tables.layout import Column, Table
from rbdo._tables.numbers import Unreadable, holds_numbers
from rbdo._tolerance.reading import cells
from rbdo._tolerance.reading.headings import Meaning, meaning
from rbdo._tolerance.reading.lengths import MILLIMETRES, unit_name

# Words that make an unused column worth a warning.
_WEIGHTY = {"tolerance", "deviation", "sigma", "cp", "cpk", "std", "mean", "shift", "distribution", "fixed"}
_WEIGHTY |= {"sensitivity", "exponent", "cost", "quantity", "unit", "direction", "weight"}
_OPTIONAL = {"cost", "exponent", "curve", "processes", "least", "greatest", "fixed", "cp", "level"}
_RESULTS = {"squared", "2", "contribution", "%", "percent", "variance", "rss", "share"}


class Sheet:
    def __init__(self, table: Table) -> None:
        self.table = table
        self.source = table.grid.source
        self.notes = table.grid.notes
        self.warnings: list[str] = []
        self.meanings = {column: self._meaning(column) for column in table.columns}
        self.unit_columns = [each for each in table.columns if self.meanings[each].role == "unit"]
        self.roles: dict[str, Column] = {}
        for column in sorted(table.columns, key=lambda each: self.meanings[each].rank):
            self._assign(column)
        self._assign_by_content()

    def _present(self, column: Column) -> list[Cell]:
        return [cell for cell in self.table.cells(column) if cell != ""]

    def _share(self, column: Column, vocabulary: dict[str, str] | None = None) -> float:
        """Return the share of the column's cells that are words of the vocabulary, or else numbers."""
        present = self._present(column)[:200]
        fits = (cells.word(cell, vocabulary) if vocabulary else holds_numbers(cell) for cell in present)
        return sum(map(bool, fits)) / max(len(present), 1)

    def _meaning(self, column: Column) -> Meaning:
        alone, joined = meaning(column.heading), meaning(f"{column.group} {column.heading}".strip())
        found = joined if joined.role and "tolerance" in meaning(column.group).words else alone
        found = found if found.role else joined
        found = found._replace(unit=alone.unit or unit_name(column.unit) or meaning(column.group).unit)
        numbers, signs = self._share(column), self._share(column, cells.DIRECTIONS)
        texts = [shown(cell) for cell in self._present(column)]
        if found.unit == "%":  # beside a tolerance, it is that row's share
            found = found._replace(rank=found.rank + 3)
        if found.role == "nominal" and found.rank and texts and numbers < 0.3:
            return found._replace(role="name", rank=1)  # "Dimension" heads names as often as sizes
        if found.role == "name" and found.rank and (numbers > 0.5 or not texts):
            return found._replace(rank=found.rank + 4)
        if found.words == {"pm"} and texts and set(texts) <= {"±", "+/-"}:
            return found._replace(role="")
        if found.role == "sensitivity" and signs > 0.6 and numbers < 0.3:
            return found._replace(role="direction", rank=3)
        if found.words == {"pm"} and signs > 0.6 and set(texts) != {"1"}:
            return found._replace(role="direction", rank=3)
        if found.role == "processes" and not any(re.search(r"\d.*[:=@].*\d", text) for text in texts):
            return found._replace(role="")  # only the name of a process
        if found.role == "level" and found.rank and (found.unit or self._is_small(column)):
            return found._replace(role="scatter")  # "sigma" heads standard deviations too
        return found

    def _is_small(self, column: Column) -> bool:
        return any(re.match(r"0?[.,]\d|\d\S*e-", shown(cell).lower()) for cell in self._present(column))

    def _assign(self, column: Column) -> None:
        role, rank, unit, _ = self.meanings[column]
        if role in ("", "unit", "quantity", "scatter"):
            return
        first = self.roles.setdefault(role, column)
        rival = self.meanings[first]
        if first == column or role == "name" or rival.rank < rank or not self._present(column):
            return
        dual = unit != rival.unit and unit in MILLIMETRES and rival.unit in MILLIMETRES
        if not self._present(first):
            self.roles[role] = column
        elif not dual and self.table.cells(first) != self.table.cells(column):
            raise InputError(
                f"{self.source}: the columns {first.label!r} and {column.label!r} (numbers {first.index + 1} "
                f"and {column.index + 1}) have the same meaning, but differ. Rename or delete one."
            )

    def _assign_by_content(self) -> None:
        for column in self.unused():
            if self.meanings[column].role:
                continue
            kinds = {"direction": cells.DIRECTIONS, "distribution": cells.DISTRIBUTIONS}
            for role, vocabulary in kinds.items():
                said = {cells.word(cell, vocabulary) for cell in self._present(column)}
                if self._share(column, vocabulary) > 0.7 and len(said - {None}) > 1:
                    self.roles.setdefault(role, column)
        named = (each for each in self.unused() if self._present(each) and self._share(each) < 0.5)
        if "name" not in self.roles and (first := next(named, None)):
            self.roles["name"] = first
        tolerance = self.roles.get("tolerance")
        for column in self.unused():
            follows = tolerance and column.index == tolerance.index + 1
            if tolerance and follows and not column.heading and self._share(column) > 0.5:
                raise InputError(
                    f"{self.source}: {column.label}, next to {tolerance.label!r}, holds numbers but has "
                    "no heading. If the two are deviations, head them 'plus' and 'minus'."
                )

    def unused(self) -> list[Column]:
        return [each for each in self.table.columns if each not in (*self.roles.values(), *self.unit_columns)]

    def warn_of_unused(self) -> None:
        for role in {"tolerance", "width"} & set(self.roles):
            column = self.roles[role]
            if "sigma" in (words := self.meanings[column].words) and "3" not in words:
                self.warnings.append(
                    f"The heading {column.label!r} does not set the scatter. Add a column 'sigma level'."
                )
        for column in self.unused():
            role, _, _, words = self.meanings[column]
            texts = {shown(cell) for cell in self._present(column)}
            if role == "quantity" and texts - {"1"}:
                advice = "Each row counts once: repeat the row of a part that is in the stack several times."
            elif role == "scatter" and texts - {"0"}:
                advice = "A row scatters about the middle of its band, by its 'Cp' or its 'sigma level'."
            elif texts and role != "quantity" and words & _WEIGHTY and not words & _RESULTS:
                advice = "If it should be, head it as `rbdo template` does."
            else:
                continue
            self.warnings.append(f"The column {column.label!r} is not used. {advice}")

    def cell(self, row: Row, role: str) -> Cell:
        return row.cell(self.roles[role].index) if role in self.roles else ""

    def has(self, row: Row, role: str) -> bool:
        """Whether the cell says anything. A dash does not, nor does 'n/a' where a cell may be left empty."""
        text = shown(self.cell(row, role))
        blanks = ("-", "--", "–", "—", *("n/a", "na", "n.a.", "none") * (role in _OPTIONAL))
        return text != "" and (role == "direction" or text.lower() not in blanks)

    def terms(self, row: Row, role: str) -> list[cells.Term]:
        with self.reading(row, role):
            return cells.terms(self.cell(row, role), self.table.notation(self.roles[role]))

    def term(self, row: Row, role: str) -> cells.Term:
        first, *others = self.terms(row, role)
        if others:
            self.refuse(row, role, f"{shown(self.cell(row, role))!r} is not one number.")
        return first

    def number(self, row: Row, role: str, suffix: str = "") -> float:
        with self.reading(row, role):
            return cells.number(self.cell(row, role), self.table.notation(self.roles[role]), suffix)

    def positive(self, row: Row, role: str, suffix: str = "", advice: str = "") -> float:
        if (value := self.number(row, role, suffix)) <= 0:
            self.refuse(row, role, f"it must be above 0, not {value:g}.{advice}")
        return value

    def word(self, row: Row, role: str, vocabulary: dict[str, str], choices: str) -> str:
        cell = self.cell(row, role)
        if (found := cells.word(cell, vocabulary)) is None:
            fault = f"{shown(cell)[:60]!r} is not understood" if cell != "" else "the cell is empty"
            self.refuse(row, role, f"{fault}. Write {choices}.")
        return found

    @contextmanager
    def reading(self, row: Row, role: str) -> Iterator[None]:
        try:
            yield
        except Unreadable as error:
            self.refuse(row, role, str(error))

    def refuse(self, row: Row, role: str, reason: str) -> NoReturn:
        raise InputError(f"{self.table.place(row, self.roles[role])}: {reason}") from None

    def refuse_missing(self, what: str, spellings: str) -> NoReturn:
        found = ", ".join(repr(column.label[:40]) for column in self.table.columns[:30])
        raise InputError(
            f"{self.source} has no column for {what}. Head one {spellings}. The headings found are: {found}. "
            "`rbdo template` prints a table to start from."
        )
