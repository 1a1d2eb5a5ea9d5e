"""Excel and OpenDocument workbooks."""

import zipfile
from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa

from fairclust.base.errors import InputError, listed
from fairclust.model.request import FormatOptions
from fairclust.reading.formats import text
from fairclust.reading.formats.source import Source, plain_name
from fairclust.storage.places import Place


def is_workbook(place: Place) -> bool:
    with place.open() as file:
        return bool({"[Content_Types].xml", "content.xml"} & set(zipfile.ZipFile(file).namelist()))


def open_workbook(place: Place, wanted: Sequence[str], reading: FormatOptions) -> Source:
    from python_calamine import CalamineError, CalamineWorkbook  # seldom needed

    def cell(value: Any) -> str:
        if isinstance(value, float) and value.is_integer() and abs(value) < 1e16:
            return str(int(value))  # a workbook has no integers
        return str(value).lower() if isinstance(value, bool) else str(value)

    sheets = {}
    try:
        with place.open() as file:
            book = CalamineWorkbook.from_filelike(file)
            for name in book.sheet_names:
                rows = [list(map(cell, row)) for row in book.get_sheet_by_name(name).to_python()]
                if rows := [row for row in rows if any(each.strip() for each in row)]:
                    sheets[name] = rows[text.find_header(rows[:200], wanted) :]
    except CalamineError as error:
        raise InputError(f"{place} is a damaged or protected workbook: {error}") from None
    if not sheets:
        raise InputError(f"{place} is empty.")
    names = set(map(plain_name, wanted))
    hits = {sheet: len(names & set(map(plain_name, rows[0]))) for sheet, rows in sheets.items()}
    fitting = [sheet for sheet in sheets if hits[sheet] == max(hits.values())]
    if reading.sheet in sheets:
        fitting = [reading.sheet]
    elif len(fitting) > 1 or (reading.sheet and len(sheets) > 1):
        raise InputError(
            f"{place} has the sheets {listed(sheets, 20)}. Name one with --sheet, or for the "
            "sites with --site-sheet."
        )
    header, *body = sheets[fitting[0]]

    def batches(columns: Sequence[int]) -> Iterator[list[pa.Array]]:
        yield [pa.array([row[i] for row in body], pa.string()) for i in columns]

    return Source(
        place.shown, [name.strip() for name in header], batches, True, None, reading.decimal
    )
