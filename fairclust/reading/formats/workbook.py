"""Excel and OpenDocument workbooks."""

import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa

from fairclust.base.errors import InputError
from fairclust.reading.formats.extent import SAMPLE_ROWS, Body, count_hits, find_end, find_start
from fairclust.reading.formats.sheets import SheetChoice
from fairclust.reading.formats.source import Source
from fairclust.reading.formats.zipped_xml import prepared
from fairclust.storage.places import StoragePath

_FOOTER_ROWS = 200


@dataclass(frozen=True, eq=False)
class _Sheet:
    rows: list[list[Any]]  # typed cells, with each merged one repeated downward
    merges: list[tuple[range, range]]  # rows and columns
    filled: list[int]  # the rows that are not empty
    header: int
    first: int  # of the data
    notes: list[str]


def is_workbook(members: Sequence[str]) -> bool:
    return bool({"[Content_Types].xml", "content.xml"} & set(members))


def open_workbook(place: StoragePath, wanted: Sequence[str], choice: SheetChoice) -> Source:
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum  # seldom needed

    @cache
    def sheet(name: str) -> _Sheet | None:
        return _load(book.get_sheet_by_name(name), wanted)

    def fit(name: str) -> tuple[int, bool]:
        found = sheet(name)
        hits = count_hits([_texts(found.rows[found.header])], wanted)[0] if found else -1
        return hits, name not in hidden

    try:
        with place.open() as file:
            content, hides_rows, has_errors = file, False, False
            if file.read(2) == b"PK":
                archive = zipfile.ZipFile(file)
                content, hides_rows = prepared(place, archive)
                has_errors = "xl/workbook.bin" not in archive.namelist()
            content.seek(0)
            book = CalamineWorkbook.from_filelike(content)
        hidden = {m.name for m in book.sheets_metadata if m.visible != SheetVisibleEnum.Visible}
        names = choice.asked(place, book.sheet_names, "sheet")
        name = choice.fitting(place, {name: fit(name) for name in names}, "sheet")
    except CalamineError as error:
        raise InputError(f"{place} is a damaged or protected workbook: {error}") from None
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # Rust's, which cannot be imported
            raise
        raise InputError(f"{place} is a damaged workbook: {error}") from None
    found = sheet(name)
    assert found is not None
    source = _as_source(place, found, has_errors)
    source.sheet = name
    if len(names) > 1:
        kind = "hidden sheet" if name in hidden else "sheet"
        source.note(f"the {kind} {name!r} was read. {choice.flag} names another.")
    if hides_rows:
        source.note("it has hidden or filtered rows, which count like the others.")
    return source


def _load(sheet: Any, wanted: Sequence[str]) -> _Sheet | None:
    rows = sheet.to_python()
    top, left = sheet.start or (0, 0)
    merges = [
        (
            range(a - top, min(c - top + 1, len(rows))),
            range(b - left, min(d - left + 1, sheet.width)),
        )
        for (a, b), (c, d) in sheet.merged_cell_ranges or []
        if 0 <= a - top < len(rows) and 0 <= b - left < sheet.width and a <= c and b <= d
    ]
    filled = [i for i, row in enumerate(rows) if any(map(_is_filled, row))]
    if not filled:
        return None
    for down, across in merges:
        for i in down:
            rows[i][across[0]] = rows[down[0]][across[0]]
    sample = [_texts(rows[i]) for i in filled[:SAMPLE_ROWS]]
    start = find_start(sample, wanted)
    first = filled[start.body - 1] + 1
    return _Sheet(rows, merges, filled, filled[start.header], first, start.notes(sample))


def _as_source(place: StoragePath, sheet: _Sheet, has_errors: bool) -> Source:
    rows, kept = sheet.rows, [i for i in sheet.filled if i >= sheet.first]
    header = _texts(rows[sheet.header])
    body = Body.of([_texts(rows[i]) for i in kept[:SAMPLE_ROWS]], len(header))
    tail = max(sheet.first, len(rows) - _FOOTER_ROWS)
    end, footer = find_end(list(map(_texts, rows[tail:])), body)
    kept = [i for i in kept if i < tail + end]
    merged: dict[int, int] = {}
    for down, across in sheet.merges:
        places = range(*np.searchsorted(kept, [down.start, down.stop]))
        if len(places) * len(across) > 1 and _is_filled(value := rows[down[0]][across[0]]):
            merged = dict.fromkeys(across, places[0]) | merged
            for i in places:
                rows[kept[i]][across.start : across.stop] = [value] * len(across)
    columns = list(zip(*(rows[i] for i in kept), strict=True)) or [()] * len(header)
    texts = [pa.array(_texts(column), pa.string()) for column in columns]

    def batches(wanted: Sequence[int]) -> Iterator[list[pa.Array]]:
        yield [texts[i] for i in wanted]

    source = Source(place.shown, [name.strip() for name in header], batches, True, merged=merged)
    source.cell_numbers = {
        i: np.array([cell if type(cell) in (int, float) else np.nan for cell in column], np.float64)
        for i, column in enumerate(columns)
    }
    for note in (*sheet.notes, *footer):
        source.note(note)
    if not has_errors and any("" in columns[i] for i in body.numeric):
        source.note("in this format an error cell reads as an empty one. Save it as xlsx.")
    return source


def _is_filled(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(cell.strip())


def _texts(cells: Sequence[Any]) -> list[str]:
    def text(value: Any) -> str:
        if isinstance(value, float) and value.is_integer() and abs(value) < 1e16:
            return str(int(value))  # a workbook has no integers
        return str(value).lower() if isinstance(value, bool) else str(value)

    return [cell if isinstance(cell, str) else text(cell) for cell in cells]
