"""An xlsx or ods file, made safe for calamine.

That library lays a sheet out in full, up to its last cell, and gives an error cell as an empty one.
"""

import bisect
import io
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator

from fairclust.base.errors import InputError
from fairclust.storage.places import StoragePath

MAX_UNPACKED_BYTES = 256 << 20
MAX_SHEET_CELLS = 20_000_000  # empty ones included, between the rows and columns that are in use
UNCOMPUTED = "#NOT COMPUTED!"  # stands in for a formula that was saved without its value
_PIECE_BYTES = 1 << 23

_CELL = rb"<(?:\w+:)?c\s[^>]*?"
_COLUMN = re.compile(rb"""\sr=["']([A-Za-z]{1,3})\d""")
_ROW = re.compile(rb"""\sr=["'][A-Za-z]{0,3}(\d{1,9})["']""")
_REFERENCE = re.compile(rb"""(\s(?:r|ref)=["'])([A-Za-z\d:]+)""")
_ERROR = re.compile(rb"""(?<=\st=["'])e(?=["'])""")
_FORMULA = (
    rb"""<c( r="\w+")(?![^>]*t="str")[^>]*><f[^>]*?(?:/>|>[^<]*</f>)(?:<v ?/>|<v>%s</v>)?</c>"""
)
# XlsxWriter, and so pandas, stores 0 for each formula, and asks a spreadsheet to work them out.
_AWAITS_COMPUTING = re.compile(rb'fullCalcOnLoad="(1|true)"')
_SHARED = re.compile(_CELL + rb"""t=["']s["'][^>]*>\s*<(?:\w+:)?v>(\d{1,9})""")
_REPEATED = re.compile(rb'number-(?:rows|columns)-repeated="(\d{1,12})"')


def prepared(place: StoragePath, archive: zipfile.ZipFile) -> tuple[io.BytesIO, bool]:
    """The same workbook with its errors as text and its gaps closed; and whether it hides rows."""
    # zipfile gives no more of a member than it declares.
    if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{place} unpacks to over {MAX_UNPACKED_BYTES >> 20} MiB, which is the limit for a "
            "workbook. Save the table as CSV or Parquet."
        )
    if any(member.flag_bits & 1 for member in archive.infolist()):
        raise InputError(f"{place} is protected by a password. Save it without.")
    lengths = [
        len(text)
        for name in archive.namelist()
        if name.lower().endswith("sharedstrings.xml")
        for text in re.split(rb"<(?:\w+:)?si[\s>/]", archive.read(name))[1:]
    ]
    books = (archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
    no_value = b"0?" if any(map(_AWAITS_COMPUTING.search, books)) else b""
    sink, hides_rows = io.BytesIO(), False
    with zipfile.ZipFile(sink, "w") as copy:
        for name in dict.fromkeys(archive.namelist()):
            content = archive.read(name)
            if name == "content.xml":
                _check_repeats(place, content)
                content = content.replace(b' office:string-value=""', b"")
            elif re.search(rb"<(\w+:)?worksheet[\s>]", content[:2000]):
                _check_shared_text(place, content, lengths)
                hides_rows |= b"hidden=" in content and _hides_rows(content)
                content = _without_gaps(place, _with_errors_as_text(content, no_value))
            copy.writestr(name, content)
    sink.seek(0)
    return sink, hides_rows


def _hides_rows(sheet: bytes) -> bool:
    return re.search(rb'<row [^>]*hidden="(1|true)"', sheet) is not None


def _with_errors_as_text(sheet: bytes, no_value: bytes) -> bytes:
    """`no_value` is the pattern of what a formula holds that was never computed."""
    if b"<f" in sheet:
        marked = rb'<c\1 t="str"><v>' + UNCOMPUTED.encode() + b"</v></c>"
        sheet = re.sub(_FORMULA % no_value, marked, sheet)
    return _ERROR.sub(b"str", sheet) if b't="e"' in sheet or b"t='e'" in sheet else sheet


def _without_gaps(place: StoragePath, sheet: bytes) -> bytes:
    """A stray cell far from the table moves next to it, one empty row or column away."""
    rows = {int(row) for row in set(_all(_ROW, sheet))}
    columns = {_column_number(letters) for letters in set(_all(_COLUMN, sheet))}
    area = max(rows, default=0) * max(columns, default=1)
    if area <= 4 * len(rows) * len(columns) + 100_000 and area <= MAX_SHEET_CELLS:
        return sheet
    new_row, new_column = _closing(rows), _closing(columns)
    if new_row(max(rows)) * new_column(max(columns, default=1)) > MAX_SHEET_CELLS:
        raise _too_large(place)

    def moved(cell: re.Match[bytes]) -> bytes:
        letters = _column_letters(new_column(_column_number(cell[1]))) if cell[1] else b""
        return letters + b"%d" % new_row(int(cell[2]))

    return _REFERENCE.sub(lambda f: f[1] + re.sub(rb"([A-Za-z]*)(\d{1,9})", moved, f[2]), sheet)


def _closing(used: set[int]) -> Callable[[int], int]:
    """New numbers in the same order, in which no gap is wider than one."""
    kept = sorted(used | {number - 1 for number in used if number > 1})
    return lambda number: max(1, bisect.bisect_right(kept, number))


def _check_shared_text(place: StoragePath, sheet: bytes, lengths: list[int]) -> None:
    """A text is stored once, and unpacked for each cell that shows it."""
    if max(lengths, default=0) * sheet.count(b"</") > MAX_UNPACKED_BYTES:
        used = map(int, _all(_SHARED, sheet))
        if sum(lengths[i] for i in used if i < len(lengths)) > 2 * MAX_UNPACKED_BYTES:
            raise _too_large(place)


def _check_repeats(place: StoragePath, content: bytes) -> None:
    """An ods file writes a run of equal rows or cells once."""
    for sheet in content.split(b"</table:table>"):
        height = width = above = 0
        for row in sheet.split(b"<table:table-row")[1:]:
            tag, *cells = re.split(rb"<table:(?:covered-)?table-cell", row)
            above += _repeats([tag])
            if filled := [i for i, cell in enumerate(cells) if b"office:value-type" in cell]:
                height, width = above, max(width, _repeats(cells[: filled[-1] + 1]))
        if height * width > MAX_SHEET_CELLS:
            raise _too_large(place)


def _repeats(tags: Iterable[bytes]) -> int:
    return sum(int(found[1]) if (found := _REPEATED.search(tag)) else 1 for tag in tags)


def _all(pattern: re.Pattern[bytes], sheet: bytes) -> Iterator[bytes]:
    """`findall` by pieces that end with a row, so that the list stays small."""
    start = 0
    while start < len(sheet):
        end = sheet.find(b"row>", start + _PIECE_BYTES) % (len(sheet) + 1)
        yield from pattern.findall(sheet, start, end)
        start = end


def _column_number(letters: bytes) -> int:
    return sum((code - ord("@")) * 26**i for i, code in enumerate(letters.upper()[::-1]))


def _column_letters(number: int) -> bytes:
    rest, last = divmod(number - 1, 26)
    return (_column_letters(rest) if rest else b"") + bytes([ord("A") + last])


def _too_large(place: StoragePath) -> InputError:
    return InputError(
        f"{place} has a sheet beyond the limit of {MAX_SHEET_CELLS:,} cells, or of "
        f"{MAX_UNPACKED_BYTES >> 20} MiB. Delete the stray cells, or save the table as CSV."
    )
