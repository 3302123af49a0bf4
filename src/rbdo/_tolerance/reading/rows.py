"""Which rows are dimensions, and which are totals, results or the titles of sections."""

import math
import re

from rbdo._errors import InputError
from rbdo._tables.grid import Row, shown
from rbdo._tables.layout import number_columns
from rbdo._tables.summaries import is_total
from rbdo._tolerance.reading import cells
from rbdo._tolerance.reading.headings import fold
from rbdo._tolerance.reading.sheet import Sheet

_RESULT = re.compile(
    r"\b(totals?|sum|gap|clearance|play|interference|results?|resultant|closing|worst|wc|rss|stack(up)?|"
    r"spec|requirement|target|limits?|[lu]sl|yield|cpk?|ppm|spiel|schliessmass|ergebnis|jeu)\b"
)
_BANDS = ("tolerance", "width", "plus", "upper")


def keep_dimensions(sheet: Sheet) -> None:
    _leave_out_titles(sheet)
    kept: list[Row] = []
    results: list[Row] = []
    sums = [0.0, 0.0]  # of the nominals so far: as written, and with their directions
    for row in sheet.table.rows:
        nominal, direction = _nominal(sheet, row), _direction(sheet, row)
        adds_up = len(kept) > 1 and any(math.isclose(abs(nominal), abs(each), rel_tol=1e-6) for each in sums)
        below_total = bool(results) and bool(kept) and results[-1].number > kept[-1].number
        if _is_result(sheet, row, adds_up and nominal != 0, below_total):
            results.append(row)
        else:
            kept.append(row)
            sums = [sums[0] + nominal, sums[1] + nominal * (direction or 1)]
    sheet.table.leave_out(results, "a total or a result, not a dimension")
    if not kept:
        raise InputError(f"{sheet.source} has headings but no dimensions below them.")


def _leave_out_titles(sheet: Sheet) -> None:
    """A row with one text is a section's title only if it stands like one; else its numbers are missing."""
    rows = sheet.table.rows
    lone = [at for at, row in enumerate(rows) if len(row.filled) == 1 and not number_columns(row)]
    marked = [
        at
        for at in lone
        if (at == 0 and len(lone) > 1)
        or (at and rows[at].number > rows[at - 1].number + 1)
        or sheet.cell(rows[at], "name") == ""
        or re.search(r":$|^[-=*\[]| .* .* ", shown(sheet.cell(rows[at], "name")))
    ]
    sheet.table.leave_out([rows[at] for at in (lone if 0 in marked else marked)], "text without numbers")


def _nominal(sheet: Sheet, row: Row) -> float:
    try:
        return sheet.terms(row, "nominal")[0].value if "nominal" in sheet.roles else math.nan
    except InputError:
        return math.nan  # reported later, if the row is a dimension


def _direction(sheet: Sheet, row: Row) -> int:
    return {"plus": 1, "minus": -1, None: 0}[cells.word(sheet.cell(row, "direction"), cells.DIRECTIONS)]


def _is_result(sheet: Sheet, row: Row, adds_up: bool, below_total: bool) -> bool:
    texts = [cell for cell in row.cells if isinstance(cell, str) and cell[:1].isalpha()]
    label = fold(shown(sheet.cell(row, "name")) or "".join(texts[:1]))
    signed = next((role for role in ("direction", "sensitivity") if role in sheet.roles), None)
    if signed:
        partial = shown(sheet.cell(row, signed)) in ("", "=")
    else:
        partial = not any(sheet.has(row, role) for role in _BANDS) or not sheet.has(row, "name")
    is_last = row is sheet.table.rows[-1]
    if is_total(row):
        if partial or adds_up or not _direction(sheet, row) or not sheet.has(row, "nominal"):
            return True
        if is_last:
            raise InputError(
                f"{sheet.source}, row {row.number} is named like a total, but has a direction and is not the "
                "sum of the rows above. Delete it if it is a total, and rename it if it is a dimension."
            )
    if partial:
        # A part may well be named "gap ring": a result adds up, stands last, or follows another result.
        named = _RESULT.search(label) and (adds_up or below_total or _RESULT.fullmatch(label.rstrip(":")))
        summed = row.number in sheet.table.grid.aggregates or (adds_up and not label)
        opening = re.match(r"(total|worst|rss|result|closing)", label) and row is not sheet.table.rows[0]
        apart = below_total and not any(_direction(sheet, later) for later in _from(sheet, row))
        return bool(named or summed or opening or (apart and signed))
    return bool(is_last and adds_up and _RESULT.search(label))


def _from(sheet: Sheet, row: Row) -> list[Row]:
    return [later for later in sheet.table.rows if later.number >= row.number]
