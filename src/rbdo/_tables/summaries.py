"""Rows below or among the data that are not data: totals, statistics and footnotes."""

import math
import re

from rbdo._errors import InputError
from rbdo._tables.grid import Row, shown
from rbdo._tables.layout import Table, number_columns

_TOTAL = (
    r"(grand |sub ?-?)?totals?|sum|summe|gesamt(summe)?|zwischensumme|somme|suma|soma|totale|totaal|summa|"
    r"σ|∑|итого|всего|сумма|合计|总计|合計|総計|합계"
)
_STATISTIC = (
    r"(sample |overall )?(mean|average|avg|median|std|st ?d?\.? ?dev|standard deviation|variance)( value)?|"
    r"mittelwert|standardabweichung|moyenne|promedio|среднее|平均值?|평균"
)
_DOUBTFUL = r"min(imum)?|max(imum)?|range|count|n|s|sd|cov|cv|c\.o\.v|var"  # these may name a specimen
_REMARK = re.compile(r"(?i)#( |$)|//|\*|(notes?|source|remarks?|comments?|end of \w+)\b")


def _is_labelled(row: Row, pattern: str) -> bool:
    words = next((cell for cell in row.cells if isinstance(cell, str) and cell[:1].isalpha()), row.cells[0])
    return re.fullmatch(rf"({pattern})\.?( ?[(\[].*[)\]])? ?[:=]?", shown(words)[:60].lower()) is not None


def is_total(row: Row) -> bool:
    return _is_labelled(row, _TOTAL)


def leave_out_footnotes(table: Table) -> None:
    """Leave out remarks anywhere, and the words or 'label: value' lines that stand apart at the end."""
    remarks = [row for row in table.rows if _REMARK.match(shown(row.cell(row.filled[0])))]
    table.leave_out([row for row in remarks if not number_columns(row)], "a remark")
    rows, width = table.rows, len(table.columns)
    start = len(rows)
    for index in range(len(rows) - 1, 0, -1):
        row, first = rows[index], rows[index].filled[0]
        numbers, keyed = number_columns(row), shown(row.cell(first)).endswith(":")
        if not (keyed or (not numbers and len(row.filled) <= max(1, width // 2))):
            break
        apart = row.number > rows[index - 1].number + 1 and " " in shown(row.cell(first))  # not a bare name
        if keyed or apart or is_total(rows[index - 1]):
            start = index
    table.leave_out(rows[start:], "text below the table")


def leave_out_summaries(table: Table) -> None:
    """Leave out the totals and statistics of a table of measurements."""
    rows = table.rows
    sure = {
        row.number
        for row in rows
        if row.number in table.grid.aggregates or _is_labelled(row, f"{_TOTAL}|{_STATISTIC}")
    }
    end = len(rows)
    while end and (rows[end - 1].number in sure or _is_labelled(rows[end - 1], _DOUBTFUL)):
        end -= 1
    if not end:  # then the labels name the rows of data
        return
    tail = {row.number for row in rows[end:]}
    if tail & sure or len(tail) > 1 or (tail and rows[end].number > rows[end - 1].number + 1):
        sure |= tail
    if sure and rows[0].number < max(sure) < rows[-1].number:
        after = [row for row in rows if row.number > max(sure)]
        if any(map(number_columns, after)):
            raise InputError(
                f"{table.grid.source}, row {max(sure)} looks like a total or a statistic, but more numbers "
                f"follow in row {after[0].number}. Delete the rows that are not data, or rename that one."
            )
        table.leave_out(after, "text below the table")
    table.leave_out([row for row in rows if row.number in sure], "a total or a statistic, not data")


def is_sum_of_the_rest(values: list[float]) -> bool:
    return len(values) > 3 and values[-1] != 0 and math.isclose(sum(values[:-1]), values[-1], rel_tol=1e-9)
