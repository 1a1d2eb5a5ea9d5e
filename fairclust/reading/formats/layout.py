"""The layout of delimited text, from its first lines: encoding, delimiter and header."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import IO

from fairclust.base.errors import InputError
from fairclust.model.request import FormatOptions
from fairclust.reading.formats.decompression import unpacked
from fairclust.reading.formats.encoding import WESTERN_NOTE, find_encoding
from fairclust.reading.formats.extent import SAMPLE_ROWS, Body, count_hits, find_start
from fairclust.reading.formats.signatures import not_read
from fairclust.storage.places import StoragePath

MAX_ROW_CHARS = 64 << 20
MAX_COLUMNS = 100_000
_DELIMITERS = "\t;|,"  # on a tie the earlier wins: commas also occur within numbers
_BARE_EWKT = re.compile(r"(?:^|[\t|,])SRID=\d+;[A-Z]")  # quoted, if semicolons were to delimit
_SAMPLE_CHARACTERS = 1 << 21
_FEWEST_LINES = 3  # in the sample, however long they are

Rows = list[tuple[int, list[str]]]  # each with the number of its last line


@dataclass(frozen=True)
class Layout:
    encoding: str
    delimiter: str
    header: list[str]
    body: Body
    num_skipped_lines: int  # above the data
    has_spaced_quotes: bool  # as in `a, "b"`, which Arrow's parser does not take
    notes: tuple[str, ...]


def find_layout(place: StoragePath, wanted: Sequence[str], reading: FormatOptions) -> Layout:
    """`wanted` names columns, which tell the header from a title."""
    with unpacked(place) as stream:
        blocks = iter(lambda: stream.read(1 << 23) + stream.readline(MAX_ROW_CHARS), b"")
        blocks = chain([head := next(blocks, b"")], blocks)
        odd = (line for each in blocks if not each.isascii() for line in each.splitlines(True))
        encoding = reading.encoding or find_encoding(place.shown, head[: 1 << 16], odd)
    with unpacked(place) as stream:
        lines = _sample(place, io.TextIOWrapper(stream, encoding, newline=""))
    has_ewkt = any(map(_BARE_EWKT.search, lines))
    delimiters = reading.delimiter or (_DELIMITERS.replace(";", "") if has_ewkt else _DELIMITERS)
    if lines:
        lines[0] = lines[0].removeprefix("\ufeff")
        if declared := re.fullmatch(r'"?sep=([^"\r\n])"?\s*', lines[0]):  # Excel's way to name it
            delimiters, lines[0] = reading.delimiter or declared[1], "\n"
    if any("\0" in line for line in lines):
        raise not_read(place, "binary data")
    _check_width(place, lines, delimiters)
    parsed = {
        each: [(end, row) for end, row in parse(lines, each) if any(map(str.strip, row))]
        for each in delimiters
    }
    delimiter = max(parsed, key=lambda each: _fit(parsed[each], wanted))
    if not parsed[delimiter]:
        raise InputError(f"{place} is empty.")
    if not delimiter.isascii():
        raise InputError(f"{place} has the delimiter {delimiter!r}. Save it with commas.")
    ends, rows = zip(*parsed[delimiter], strict=True)
    start = find_start(rows, wanted)
    header = _full_header(place, rows[start.header], rows[start.body :], delimiter)
    return Layout(
        encoding,
        delimiter,
        header,
        Body.of(rows[start.body :], len(header)),
        ends[start.body - 1],
        any(re.search(f'{re.escape(delimiter)} +"', line) for line in lines),
        (*[WESTERN_NOTE] * (encoding == "cp1252" != reading.encoding), *start.notes(rows)),
    )


def parse(lines: Iterable[str], delimiter: str) -> Rows:
    if csv.field_size_limit() < 2 * MAX_ROW_CHARS:
        csv.field_size_limit(2 * MAX_ROW_CHARS)  # the module has no limit for one reader
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    return [(reader.line_num, row) for row in reader]


def too_long(place: StoragePath) -> InputError:
    return InputError(
        f"{place} has a row of over {MAX_ROW_CHARS >> 20} MiB, which is the limit, or a quote "
        "that never closes. Mend it, or save the table as Parquet."
    )


def _sample(place: StoragePath, text: IO[str]) -> list[str]:
    lines, size, num_filled = list[str](), 0, 0
    while num_filled < SAMPLE_ROWS and (
        size < _SAMPLE_CHARACTERS or 0 < num_filled < _FEWEST_LINES
    ):
        line = text.readline(MAX_ROW_CHARS + 1)
        if len(line) > MAX_ROW_CHARS:
            raise too_long(place)
        if not line or len(lines) > 100 * SAMPLE_ROWS:
            break
        lines.append(line)
        size, num_filled = size + len(line), num_filled + (not line.isspace())
    return lines


def _check_width(place: StoragePath, lines: list[str], delimiters: str) -> None:
    """Before parsing, which takes memory for each cell."""
    bare = (re.sub(r'"[^"]*"?', "", line) for line in lines if len(line) > MAX_COLUMNS)
    if any(line.count(each) > MAX_COLUMNS for line in bare for each in delimiters):
        raise InputError(
            f"{place} has over {MAX_COLUMNS:,} columns, which is the limit. Give so many "
            "distances as a long table."
        )


def _fit(rows: Rows, wanted: Sequence[str]) -> tuple[int, int]:
    """How well a delimiter splits the sample: by wanted names, then by rows of one width."""
    hits = max(count_hits([row for _, row in rows], wanted), default=-1)
    widths = Counter(len(row) for _, row in rows if len(row) > 1)
    return hits, max(widths.values(), default=0)


def _full_header(
    place: StoragePath, header: list[str], body: Sequence[list[str]], delimiter: str
) -> list[str]:
    """With a name, if only an empty one, for each cell of a row."""
    if len(header) == 1 and delimiter == "," and any(len(row) > 1 for row in body):
        raise InputError(
            f"{place} has one name in its header, but commas in its rows. If those are within "
            "numbers, pass --delimiter ';'."
        )
    width = Counter(map(len, body)).most_common(1)[0][0] if body else len(header)
    if width == len(header) + 1 and len(body[0]) == width:
        # R leaves out the header of its row names; some programs end each row with a delimiter.
        has_last = any(row[-1].strip() for row in body if len(row) == width)
        return ["", *header] if has_last else [*header, ""]
    while len(header) > 1 and not header[-1].strip() and width < len(header):
        header = header[:-1]
    return header
