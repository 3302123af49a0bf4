"""From a path or a DataFrame to the chain of dimensions."""

import math
from collections.abc import Mapping
from typing import Any

from rbdo._errors import InputError, brief, suggest
from rbdo._tables.grid import Row, list_rows, shown
from rbdo._tables.loading import load_table
from rbdo._tolerance.chain import LEVELS, Chain, Dimension
from rbdo._tolerance.reading import cells
from rbdo._tolerance.reading.bands import Band, Bands
from rbdo._tolerance.reading.frames import table_of
from rbdo._tolerance.reading.headings import count_known
from rbdo._tolerance.reading.pricing import with_prices
from rbdo._tolerance.reading.rows import keep_dimensions
from rbdo._tolerance.reading.sheet import Sheet

MAX_DIMENSIONS = 2_000
_LARGEST = 1e30  # so that no square or cost overflows

_OPTIONS = ("lower", "sheet", "header", "decimal", "separator", "encoding")
_MEANINGS = {
    "tolerance": "± tolerance",
    "width": "full width of the band",
    "plus": "upper deviation",
    "minus": "lower deviation",
    "upper": "upper limit",
    "lower": "lower limit",
    "least": "least tolerance",
    "greatest": "greatest tolerance",
    "cp": "Cp of a centred process",
    "level": "sigma level",
    "curve": "cost curve",
}


def read_chain(table: Any, options: Mapping[str, Any], *, priced: bool, needs_directions: bool) -> Chain:
    """Understand a table. `priced` reads the columns of an allocation, whose free rows need no tolerance."""
    sheet = _open(table, options)
    keep_dimensions(sheet)
    rows = sheet.table.rows
    bands = Bands(sheet, options.get("lower"))
    spans = [bands.of(row) for row in rows]
    signs = _sensitivities(sheet, spans)
    if signs is None and needs_directions:
        sheet.refuse_missing(
            "the direction", "'direction', with + where a row widens the gap and - where not"
        )
    dimensions = []
    for at, (row, name) in enumerate(zip(rows, _names(sheet), strict=True)):
        nominal, upper, lower = spans[at]
        if signs and not {"direction", "sensitivity"} & set(sheet.roles):
            nominal = abs(nominal)
        distribution, level = _scatter(sheet, row)
        dimensions.append(
            Dimension(
                name=name,
                row=row.number,
                nominal=nominal,
                middle=nominal if math.isnan(upper) else nominal + (upper + lower) / 2,
                tolerance=float(f"{(upper - lower) / 2:.12g}"),
                sensitivity=signs[at] if signs else 0.0,
                distribution=distribution,
                level=level,
                unit=bands.scale.unit_of(row),
            )
        )
    if priced:
        dimensions = with_prices(sheet, bands.scale, dimensions)
    for row, dimension in zip(rows, dimensions, strict=True):
        _check(sheet, row, dimension, bands.scale.unit, needs_tolerance=dimension.fixed or not priced)
    _note_scatter(sheet, dimensions)
    sheet.warn_of_unused()
    return Chain(
        dimensions=tuple(dimensions),
        source=sheet.source,
        unit=bands.scale.unit,
        directed=signs is not None,
        columns=_columns(sheet),
        notes=tuple(sheet.notes),
        warnings=tuple(sheet.warnings),
    )


def _open(table: Any, options: Mapping[str, Any]) -> Sheet:
    for name in set(options) - set(_OPTIONS):
        known = (*_OPTIONS, "min", "max", "require", "yield_", "step", "worst_case", "seed")
        raise InputError(f"there is no option {name!r} here.{suggest(name, set(known) - {name})}")
    if options.get("lower") not in (None, "signed", "unsigned"):
        raise InputError(f"lower must be 'signed' or 'unsigned', not {brief(options['lower'])}.")
    for_files = {name: value for name, value in options.items() if name != "lower" and value is not None}
    if hasattr(table, "columns") and hasattr(table, "iloc"):
        if set(for_files) - {"decimal"} or for_files.get("decimal") not in (None, ".", ","):
            raise InputError(
                f"{brief(for_files)} does not fit a DataFrame, which takes only decimal='.' or ','."
            )
        loaded = table_of(table, for_files.get("decimal"))
    else:
        loaded = load_table(table, recognize=count_known, **for_files)
    if len(loaded.rows) > MAX_DIMENSIONS:
        raise InputError(
            f"{loaded.grid.source} has {len(loaded.rows):,} rows, and a stack may have {MAX_DIMENSIONS:,}."
        )
    return Sheet(loaded)


def _names(sheet: Sheet) -> list[str]:
    """Return a name for each row that no other row has."""
    rows = sheet.table.rows
    written = [shown(sheet.cell(row, "name")) for row in rows]
    names: dict[str, None] = {}
    renamed = []
    for row, name in zip(rows, written, strict=True):
        if not name or name in names:
            renamed.append(row.number)
            name = f"{name} (row {row.number})" if name else f"row {row.number}"
            while name in written:
                name += "'"
        names[name] = None
    if renamed:
        sheet.warnings.append(
            f"The name is missing or repeated in {list_rows(renamed)}. Each is a part of its own, named by "
            "its row number: give each row its own name, or delete a row that was entered twice."
        )
    return list(names)


def _sensitivities(sheet: Sheet, spans: list[Band]) -> list[float] | None:
    """Return direction × sensitivity for each row, or None if the table gives no directions."""
    rows, roles = sheet.table.rows, sheet.roles
    for role in ("direction", "sensitivity"):
        if role in roles and not any(sheet.has(row, role) for row in rows):
            del roles[role]
    nominals = [span.nominal for span in spans]
    if "direction" not in roles:
        if "sensitivity" in roles:
            signs = [sheet.number(row, "sensitivity") for row in rows]
            _refuse_doubled_sign(sheet, "sensitivity", signs, "nominal", nominals)
            return signs
        if min(nominals) >= 0:
            return None
        sheet.notes.append("With no direction column, a negative nominal is a size that is subtracted.")
        return [math.copysign(1.0, nominal) for nominal in nominals]
    choices = "+ or -. A factor such as 0.5 goes in a column 'sensitivity'"
    signs = [
        1.0 if sheet.word(row, "direction", cells.DIRECTIONS, choices) == "plus" else -1.0 for row in rows
    ]
    factors = [sheet.number(row, "sensitivity") if sheet.has(row, "sensitivity") else 1.0 for row in rows]
    _refuse_doubled_sign(sheet, "direction", signs, "nominal", nominals)
    _refuse_doubled_sign(sheet, "direction", signs, "sensitivity", factors)
    return [sign * factor for sign, factor in zip(signs, factors, strict=True)]


def _refuse_doubled_sign(
    sheet: Sheet, role: str, signs: list[float], other: str, values: list[float]
) -> None:
    pairs = list(zip(sheet.table.rows, signs, values, strict=True))
    doubled = [row for row, sign, value in pairs if sign < 0 and value < 0]
    if doubled and other in sheet.roles:
        if all(sign * value >= 0 for _, sign, value in pairs):
            sheet.refuse(
                doubled[0],
                other,
                f"it is negative wherever {sheet.roles[role].label!r} is, so these rows would be added and "
                "not subtracted. Keep the sign in one of the two columns.",
            )
        sheet.warnings.append(
            f"In {list_rows([row.number for row in doubled])} both the {role} and the {other} are negative, "
            "and the two signs cancel. If that is not meant, remove one."
        )


def _scatter(sheet: Sheet, row: Row) -> tuple[str, float]:
    """Return the row's distribution, and its half-width in standard deviations."""
    distribution = "normal"
    if sheet.has(row, "distribution"):
        distribution = sheet.word(row, "distribution", cells.DISTRIBUTIONS, "normal, uniform or triangular")
    if distribution != "normal":
        return distribution, LEVELS[distribution]
    level = sheet.positive(row, "level", "σ|s|sigma") if sheet.has(row, "level") else None
    if sheet.has(row, "cp"):
        by_cp = 3 * sheet.positive(row, "cp")
        if level is not None and not math.isclose(level, by_cp, rel_tol=0.02):
            sheet.refuse(row, "level", f"it says {level:g}, but the row's Cp means {by_cp:g}. Keep one.")
        return distribution, level or by_cp
    return distribution, level or 3.0


def _note_scatter(sheet: Sheet, dimensions: list[Dimension]) -> None:
    rated = (
        row.number
        for row, each in zip(sheet.table.rows, dimensions, strict=True)
        if each.distribution != "normal" and (sheet.has(row, "cp") or sheet.has(row, "level"))
    )
    if numbers := list(rated):
        sheet.notes.append(
            f"No Cp or sigma level applies to {list_rows(numbers)}: only a normal row has one."
        )


def _check(sheet: Sheet, row: Row, dimension: Dimension, unit: str, needs_tolerance: bool) -> None:
    size = "nominal" if "nominal" in sheet.roles else "upper"
    if needs_tolerance and math.isnan(dimension.tolerance):
        role = next((each for each in ("tolerance", "width", "plus", "upper") if each in sheet.roles), None)
        if role is None:
            sheet.refuse_missing("the tolerance", "'tolerance', or two 'plus' and 'minus'")
        sheet.refuse(row, role, "the cell has no tolerance. Write 0 if the dimension is exact.")
    if dimension.unit != unit and dimension.sensitivity and not sheet.has(row, "sensitivity"):
        sheet.refuse(
            row,
            size,
            f"it is in {dimension.unit}, which cannot be added to {unit}. Give the row a sensitivity, in "
            f"{unit} per {dimension.unit}.",
        )
    values = (dimension.nominal, dimension.tolerance, dimension.sensitivity, dimension.level, dimension.least)
    if any(abs(value) > _LARGEST or 0 < abs(value) < 1 / _LARGEST for value in values):
        sheet.refuse(
            row, size, f"a number in this row is above {_LARGEST:g} or below {1 / _LARGEST:g} in size."
        )


def _columns(sheet: Sheet) -> dict[str, str]:
    roles = {column: _MEANINGS.get(role, role) for role, column in sheet.roles.items()}
    roles |= dict.fromkeys(sheet.unit_columns, "unit")
    described: dict[str, str] = {}
    for column in sheet.table.columns:
        unit = sheet.meanings[column].unit if column in roles else ""
        label = column.label + f" (column {column.index + 1})" * (column.label in described)
        described[label] = roles.get(column, "not used") + f", in {unit}" * bool(unit)
    return described
