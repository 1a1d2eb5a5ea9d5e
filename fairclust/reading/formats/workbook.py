"""Excel and OpenDocument workbooks."""

import io
import re
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa

from fairclust.base.errors import InputError
from fairclust.reading.formats.decompression import checked_archive
from fairclust.reading.formats.extent import SAMPLE_ROWS, Body, count_hits, find_end, find_start
from fairclust.reading.formats.frames import memory_source
from fairclust.reading.formats.sheets import SheetChoice
from fairclust.reading.formats.source import Source
from fairclust.storage.places import StoragePath

MAX_UNPACKED_BYTES = 256 << 20
MAIN_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_FOOTER_ROWS = 200
_UNCOMPUTED = rb'<c\1 t="str"><v>#NOT COMPUTED!</v></c>'
_FORMULA = rb'<c( r="\w+")(?![^>]*t="str")[^>]*><f[^>]*?(?:/>|>[^<]*</f>)(?:<v ?/>|<v>%s</v>)?</c>'


@dataclass(frozen=True, eq=False)
class _Sheet:
    rows: list[list[Any]]  # typed cells, with each merged one repeated downward
    merges: list[tuple[range, range]]  # rows and columns
    filled: list[int]  # the rows that are not empty
    header: int
    first: int  # of the data
    notes: list[str]


def open_workbook(place: StoragePath, wanted: Sequence[str], choice: SheetChoice) -> Source:
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum  # seldom needed

    @cache
    def sheet(name: str) -> _Sheet | None:
        return _load(book.get_sheet_by_name(name, load_merged_cells=not is_ods), wanted, is_ods)

    def fit(name: str) -> tuple[int, bool]:
        found = sheet(name)
        hits = count_hits([_texts(found.rows[found.header])], wanted)[0] if found else -1
        return hits, name not in hidden

    try:
        content, members = _content(place)
        is_ods, book = "content.xml" in members, CalamineWorkbook.from_filelike(io.BytesIO(content))
        hidden = {m.name for m in book.sheets_metadata if m.visible != SheetVisibleEnum.Visible}
        names = choice.asked(place, book.sheet_names, "sheet")
        name = choice.fitting(place, {name: fit(name) for name in names}, "sheet")
    except BaseException as error:  # Rust's PanicException cannot be imported
        if not isinstance(error, CalamineError) and type(error).__name__ != "PanicException":
            raise
        fault = "is a damaged or protected workbook, or has a stray cell far from its table"
        raise InputError(f"{place} {fault}: {error}") from None
    found = sheet(name)
    assert found is not None
    source = _as_source(place, found)
    source.sheet = name
    if len(names) > 1:
        kind = "hidden sheet" if name in hidden else "sheet"
        source.note(f"the {kind} {name!r} was read. {choice.flag} names another.")
    if any(re.search(rb'<row [^>]*hidden="(1|true)"', each) for each in members.values()):
        source.note("it has hidden or filtered rows, which count like the others.")
    return source


def _content(place: StoragePath) -> tuple[bytes, dict[str, bytes]]:
    """And its members. A formula without a value would read as empty, or as pandas' 0 for it."""
    if not (content := place.read_bytes()).startswith(b"PK"):
        return content, {}
    archive = checked_archive(place, io.BytesIO(content))
    if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise InputError(f"{place} is past the limit for a workbook. Save it as CSV or Parquet.")
    members = {name: archive.read(name) for name in archive.namelist()}
    awaits_computing = re.search(rb'fullCalcOnLoad="(1|true)"', members.get("xl/workbook.xml", b""))
    formula = re.compile(_FORMULA % (b"0?" if awaits_computing else b""))
    with zipfile.ZipFile(marked := io.BytesIO(), "w") as copy:
        for name, each in members.items():
            copy.writestr(name, formula.sub(_UNCOMPUTED, each) if b"<f" in each else each)
    return marked.getvalue(), members


def _load(sheet: Any, wanted: Sequence[str], is_ods: bool) -> _Sheet | None:
    rows = sheet.to_python(preserve_errors=True)
    top, left = sheet.start or (0, 0)
    merges = [
        (range(len(rows))[a - top : c - top + 1], range(sheet.width)[b - left : d - left + 1])
        for (a, b), (c, d) in ([] if is_ods else sheet.merged_cell_ranges)
        if 0 <= a - top < len(rows) and 0 <= b - left < sheet.width and a <= c and b <= d
    ]
    filled = [
        i for i, row in enumerate(rows) if row.count("") < len(row) and any(map(_is_filled, row))
    ]
    if not filled:
        return None
    for down, across in merges:
        for i in down:
            rows[i][across[0]] = rows[down[0]][across[0]]
    sample = [_texts(rows[i]) for i in filled[:SAMPLE_ROWS]]
    start = find_start(sample, wanted)
    first = filled[start.body - 1] + 1
    return _Sheet(rows, merges, filled, filled[start.header], first, start.notes(sample))


def _as_source(place: StoragePath, sheet: _Sheet) -> Source:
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
    source = memory_source(place.shown, pa.table(texts, [name.strip() for name in header]))
    source.is_text, source.merged = True, merged
    source.cell_numbers = {
        i: np.array([cell if type(cell) in (int, float) else np.nan for cell in column], np.float64)
        for i, column in enumerate(columns)
    }
    for note in (*sheet.notes, *footer):
        source.note(note)
    return source


def _is_filled(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(cell.strip())


def _texts(cells: Sequence[Any]) -> list[str]:
    def text(value: Any) -> str:
        if isinstance(value, float) and value.is_integer() and abs(value) < 1e16:
            return str(int(value))  # a workbook has no integers
        return str(value).lower() if isinstance(value, bool) else str(value)

    return [cell if isinstance(cell, str) else text(getattr(cell, "value", cell)) for cell in cells]
