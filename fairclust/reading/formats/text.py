"""Delimited text: its compression, encoding, delimiter and header, then its cells as strings."""

import bz2
import codecs
import csv
import gzip
import io
import itertools
import lzma
import re
import zipfile
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from fairclust.base.errors import InputError, listed
from fairclust.model.request import FormatOptions
from fairclust.reading.formats.source import Source, plain, plain_name
from fairclust.storage.places import Place

_DELIMITERS = "\t;|,"  # on a tie the earlier wins: commas also occur within numbers
_SAMPLE_LINES = 200
_BLOCK_BYTES = 1 << 23
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class Layout:
    encoding: str
    delimiter: str
    header: list[str]
    num_skipped_lines: int  # up to the end of the header
    has_spaced_quotes: bool  # as in `a, "b"`, which Arrow's parser does not take
    warnings: tuple[str, ...]


def open_text(place: Place, wanted: Sequence[str], reading: FormatOptions) -> Source:
    layout = find_layout(place, wanted, reading.encoding, reading.delimiter)

    def batches(columns: Sequence[int]) -> Iterator[list[pa.Array]]:
        for cells in read_batches(place, layout, warnings):
            yield _without_empty_rows(cells, columns)

    names, warnings = [name.strip() for name in layout.header], list(layout.warnings)
    source = Source(place.shown, names, batches, True, layout.delimiter, reading.decimal)
    source.warnings = warnings
    return source


@contextmanager
def decompressed(place: Place) -> Iterator[IO[bytes]]:
    """The file's bytes. Compression is told by the content, since names mislead."""
    with place.open() as file:
        magic = file.read(6)
    with place.open() as file:
        stream: Any = file
        if magic.startswith(b"\x1f\x8b"):
            stream = gzip.open(file)  # noqa: SIM115
        elif re.match(rb"BZh\d1A", magic):
            stream = bz2.open(file)  # noqa: SIM115
        elif magic.startswith(b"\xfd7zXZ"):
            stream = lzma.open(file)  # noqa: SIM115
        elif magic.startswith(b"\x28\xb5\x2f\xfd"):
            stream = pa.CompressedInputStream(file, "zstd")
        elif magic.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(file)
            names = [n for n in archive.namelist() if not n.startswith("__MACOSX") and n[-1] != "/"]
            if len(names) != 1:
                raise InputError(
                    f"{place} holds the files {listed(names)}. Unpack the one to read."
                )
            stream = archive.open(names[0])
        yield stream


def find_layout(
    place: Place, wanted: Sequence[str], encoding: str | None, delimiter: str | None
) -> Layout:
    """`wanted` names columns, which tell the header from a title."""
    encoding, warnings = (encoding, ()) if encoding else _find_encoding(place)
    with decompressed(place) as stream:
        text = io.TextIOWrapper(stream, encoding, newline="")
        lines = list(itertools.islice(text, _SAMPLE_LINES))
    if lines:
        lines[0] = lines[0].removeprefix("\ufeff")
        if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):  # Excel's way to name it
            delimiter, lines[0] = delimiter or declared[1], "\n"
    if not any(line.strip() for line in lines):
        raise InputError(f"{place} is empty.")
    if any("\0" in line for line in lines):
        raise InputError(f"{place} is not a table in Parquet, CSV, TSV or xlsx.")

    parsed = {each: _parse(lines, each) for each in delimiter or _DELIMITERS}
    delimiter = max(parsed, key=lambda each: _fit(parsed[each], wanted))
    rows = parsed[delimiter]
    position = find_header([row for _, row in rows], wanted)
    if position and all(re.fullmatch(r"-?[\d.]+", cell) for cell in rows[position][1]):
        position -= 1  # what looked like a title is the only header there is
    end, header = rows[position]
    body = [row for _, row in rows[position + 1 :]]
    if len(header) == 1 and delimiter == "," and any(len(row) > 1 for row in body):
        raise InputError(
            f"{place} has one name in its header, but commas in its rows. If those are within "
            "numbers, pass --delimiter ';'."
        )
    if body and all(len(row) == len(header) + 1 for row in body[:-1] or body):
        # R leaves out the header of its row names; some programs end each row with a delimiter.
        header = ["", *header] if any(row[-1].strip() for row in body) else [*header, ""]
    while body and not header[-1].strip() and all(len(row) < len(header) for row in body):
        header = header[:-1]
    has_spaced_quotes = any(re.search(f'{re.escape(delimiter)} +"', line) for line in lines)
    return Layout(encoding, delimiter, header, end, has_spaced_quotes, warnings)


def find_header(rows: Sequence[Sequence[str]], wanted: Sequence[str]) -> int:
    """The header's position among rows that are not empty."""
    names = {plain_name(name) for name in wanted}
    hits = [len(names & {plain_name(cell) for cell in row}) for row in rows[:30]]
    if max(hits):
        return hits.index(max(hits))
    # A title or a note fills one cell or two; a header fills about as many as the rows below it.
    # Its first cell may be empty, above the names of the rows.
    filled = [1 + sum(bool(cell.strip()) for cell in row[1:]) for row in rows]
    usual = sorted(filled)[len(filled) // 2]
    return next(i for i, count in enumerate(filled) if count >= min(usual, max(2, 0.6 * usual)))


def read_batches(place: Place, layout: Layout, warnings: list[str]) -> Iterator[list[pa.Array]]:
    """The columns of each batch of rows, as written."""
    width, faults = len(layout.header), list[str]()

    def is_blank(text: str) -> bool:
        if text.startswith("#"):
            warnings.append(f"{place}: the line {listed([text])} was skipped as a comment.")
        if text.startswith("#") or not text.strip(f' \t\x1a"{layout.delimiter}'):
            return True
        faults.append(text)
        return False

    names = [str(i) for i in range(width)]
    parsing = pyarrow.csv.ParseOptions(
        delimiter=layout.delimiter,
        newlines_in_values=True,
        invalid_row_handler=lambda row: "skip" if is_blank(row.text) else "error",
    )
    types = pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()))
    # Arrow's streaming reader calls back into Python from a thread of its own, which aborts the
    # process if that is exiting. So the chunks are cut here, and parsed on this thread.
    for chunk in _chunks(place, layout):
        content = chunk.encode()
        reading = pyarrow.csv.ReadOptions(
            use_threads=False, block_size=len(content) + 1, column_names=names
        )
        try:
            table = pyarrow.csv.read_csv(_owned(content), reading, parsing, types)
        except pa.ArrowInvalid:
            if not faults:
                raise
            raise InputError(
                f"{place}: the row {listed(faults[:1])} does not have the header's {width} cells. "
                f"Mend or remove it; if {layout.delimiter!r} is not the delimiter, name that with "
                "--delimiter."
            ) from None
        yield [column.combine_chunks() for column in table.columns]


def _without_empty_rows(cells: Sequence[pa.Array], columns: Sequence[int]) -> list[pa.Array]:
    is_filled = pc.not_equal(plain(cells[0]), "")
    for column in cells[1:]:
        if not is_filled.false_count:
            break
        is_filled = pc.or_(is_filled, pc.not_equal(plain(column), ""))
    return [cells[i].filter(is_filled) if is_filled.false_count else cells[i] for i in columns]


def _owned(content: bytes) -> pa.BufferReader:
    """A copy in Arrow's memory, which its threads can free without the interpreter."""
    sink = pa.BufferOutputStream()
    sink.write(content)
    return pa.BufferReader(sink.getvalue())


def _chunks(place: Place, layout: Layout) -> Iterator[str]:
    """Runs of whole rows below the header."""
    with decompressed(place) as stream:
        text = io.TextIOWrapper(stream, layout.encoding, newline="")
        for _ in range(layout.num_skipped_lines):
            text.readline()
        while chunk := text.read(_BLOCK_BYTES):
            lines = [chunk + text.readline()]
            num_quotes = lines[0].count('"')
            while num_quotes % 2 and len(lines) < _SAMPLE_LINES:  # within a quoted cell
                lines.append(text.readline())
                num_quotes += lines[-1].count('"')
            chunk = "".join(lines)
            if layout.has_spaced_quotes:
                cells = io.StringIO(chunk, newline="")
                rows = csv.reader(cells, delimiter=layout.delimiter, skipinitialspace=True)
                csv.writer(plain := io.StringIO(), delimiter=layout.delimiter).writerows(rows)
                chunk = plain.getvalue()
            if chunk.strip():
                yield chunk


def _parse(lines: list[str], delimiter: str) -> list[tuple[int, list[str]]]:
    """The rows that are not empty, each with the number of its last line."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        return [(reader.line_num, row) for row in reader if any(cell.strip() for cell in row)]
    except csv.Error:  # a quote that this delimiter leaves open
        return []


def _fit(rows: list[tuple[int, list[str]]], wanted: Sequence[str]) -> tuple[int, int]:
    """How well a delimiter splits the sample: by wanted names, then by rows of one width."""
    names = {plain_name(name) for name in wanted}
    hits = max((len(names & set(map(plain_name, row))) for _, row in rows[:30]), default=-1)
    widths = Counter(len(row) for _, row in rows if len(row) > 1)
    return hits, max(widths.values(), default=0)


def _find_encoding(place: Place) -> tuple[str, tuple[str, ...]]:
    with decompressed(place) as stream:
        chunk = stream.read(_BLOCK_BYTES)
        for mark, encoding in _MARKS:
            if chunk.startswith(mark):
                return encoding, ()
        for encoding, high_bytes in (("utf-16-le", chunk[1:200:2]), ("utf-16-be", chunk[:200:2])):
            if high_bytes.count(0) > 0.6 * len(high_bytes):
                return encoding, ()
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while chunk:
                decoder.decode(chunk)
                chunk = stream.read(_BLOCK_BYTES)
            return "utf-8", ()
        except UnicodeDecodeError:
            pass
    if b"\0" in chunk:
        raise InputError(f"{place} is not a table in Parquet, CSV, TSV or xlsx.")
    from charset_normalizer import from_bytes  # slow to import, and seldom needed

    sample = b"\n".join([line for line in chunk.splitlines() if not line.isascii()][:500])
    # Western text has single accented letters; other scripts show as long runs of high bytes.
    is_western = not re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", sample)
    if is_western and not sample.decode("utf-8", "ignore").isascii():
        raise InputError(
            f"{place} mixes UTF-8 with other bytes. Save it again, or pass --encoding."
        )
    if is_western:
        word = re.findall(r"[\w ]*[^\x00-\x7f][\w ]*", sample.decode("cp1252"))[:1]
        return "cp1252", (
            f"{place} is not UTF-8, and was read as Windows-1252, as in {listed(word)}. "
            "If that is wrong, name its encoding with --encoding.",
        )
    guess = from_bytes(sample).best()
    hint = f" It looks like {guess.encoding}." if guess else ""
    raise InputError(f"{place} is neither UTF-8 nor Windows-1252.{hint} Name it with --encoding.")
