"""Exports for spreadsheets, in which users' text never becomes a formula or a link."""

import codecs
import io
import math
import re
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import xlsxwriter

from fairclust.base.errors import InputError, listed
from fairclust.export.tables import stacked
from fairclust.model.result import Result
from fairclust.report import answer

_FORMULA = r"^([=+\-@\t\r＝＋－＠])"
MAX_ROWS, MAX_COLUMNS, MAX_CHARACTERS = 1_048_575, 16_384, 32_767  # Excel's limits
_MAX_EXACT = 10**15  # Excel shows no more digits than these
_MAX_WIDTH = 40


def without_formulas(table: pa.Table, notes: list[str]) -> pa.Table:
    """For CSV, which cannot say that a cell is text."""
    columns, changed = list(table.columns), []
    for i, (name, column) in enumerate(zip(table.column_names, table.columns, strict=True)):
        if column.type == pa.string():
            columns[i] = pc.replace_substring_regex(column, _FORMULA, r"'\1")
            changed += [name] * (not columns[i].equals(column))
    names = [re.sub(_FORMULA, r"'\1", name) for name in table.column_names]
    if changed := [*changed, *(name for name in table.column_names if name not in names)]:
        notes.append(
            f"In {listed(changed)}, text that a spreadsheet would run as a formula has an "
            "apostrophe in front. The other formats keep it as it is."
        )
    return pa.table(columns, names)


def as_csv(result: Result, tables: dict[str, pa.Table], notes: list[str]) -> bytes:
    sink = io.BytesIO()
    sink.write(codecs.BOM_UTF8)  # without it, Excel takes the file for its local encoding
    pyarrow.csv.write_csv(without_formulas(stacked(tables), notes), sink)
    return sink.getvalue()


def as_xlsx(result: Result, tables: dict[str, pa.Table], notes: list[str]) -> bytes:
    lines = [*answer.sentences(result), answer.definition(result), *result.warnings]
    if tables.get("areas") is tables.get("points"):  # without their polygons, they are the same
        tables = {name: table for name, table in tables.items() if name != "areas"}
    sheets = tables | {"summary": pa.table({"summary": lines})}
    for name, table in tables.items():
        if table.num_rows > MAX_ROWS or table.num_columns > MAX_COLUMNS:
            raise InputError(
                f"A sheet holds {MAX_ROWS:,} rows and {MAX_COLUMNS:,} columns, and the {name} "
                f"need {table.num_rows:,} and {table.num_columns:,}. Export them as .csv."
            )
    sink = io.BytesIO()
    with xlsxwriter.Workbook(sink, {"constant_memory": True, "use_zip64": True}) as book:
        for name, table in sheets.items():
            _fill(book, book.add_worksheet(name), table)
    return sink.getvalue()


class _Exact(float):
    """XlsxWriter would round a number to 16 digits."""

    def __format__(self, spec: str) -> str:
        return repr(float(self))


def _fill(book: Any, sheet: Any, table: pa.Table) -> None:
    bold, plain = book.add_format({"bold": True}), book.add_format()
    whole = book.add_format({"num_format": "0"})  # or a long id would show as 4.8E+11

    def write_text(row: int, column: int, text: str, style: Any = None) -> None:
        if len(text) > MAX_CHARACTERS:
            raise InputError(f"The text {listed([text])} is too long for a cell. Export as .csv.")
        if text.startswith("<r>"):  # XlsxWriter would take it for its own markup
            sheet.write_rich_string(row, column, text[:1], plain, text[1:])
        else:
            sheet.write_string(row, column, text, style)

    columns = [each.to_pylist() for each in table.columns]
    for i, (name, values) in enumerate(zip(table.column_names, columns, strict=True)):
        width = max(len(str(each)) for each in (name, *values[:100]))
        sheet.set_column(i, i, min(width + 3, _MAX_WIDTH))
        write_text(0, i, name, bold)
    for row, values in enumerate(zip(*columns, strict=True), 1):
        for i, value in enumerate(values):
            if isinstance(value, bool):
                sheet.write_boolean(row, i, value)
            elif isinstance(value, float) and math.isfinite(value):
                sheet.write_number(row, i, _Exact(value))
            elif isinstance(value, int) and abs(value) < _MAX_EXACT:
                sheet.write_number(row, i, value, whole)
            elif value is not None:
                write_text(row, i, str(value))
    sheet.freeze_panes(1, 0)
    if table.num_columns > 1:
        sheet.autofilter(0, 0, table.num_rows, table.num_columns - 1)
