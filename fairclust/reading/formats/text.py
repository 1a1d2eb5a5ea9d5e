"""Delimited text, as batches of strings."""

import csv
import io
import re
from collections.abc import Iterator, Sequence

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from fairclust.base.errors import InputError, listed
from fairclust.model.request import FormatOptions
from fairclust.reading.formats.decompression import unpacked
from fairclust.reading.formats.extent import find_end
from fairclust.reading.formats.layout import MAX_ROW_CHARS, Layout, find_layout, parse, too_long
from fairclust.reading.formats.source import Source, plain
from fairclust.storage.places import StoragePath

BLOCK_CHARACTERS = 1 << 23  # read at once
FOOTER_CHARACTERS = 50_000  # at the file's end, in which notes below the table are looked for
_MOST_SKIPPED_LINES = 1_000_000  # of a block; each is a call into Python


def open_text(place: StoragePath, wanted: Sequence[str], reading: FormatOptions) -> Source:
    layout = find_layout(place, wanted, reading)

    def batches(columns: Sequence[int]) -> Iterator[list[pa.Array]]:
        # Arrow's streaming reader calls back into Python from a thread of its own, which aborts
        # the process if that is exiting. So the blocks are cut here, and parsed on this thread.
        for block in _without_footer(_blocks(place, layout), layout, source):
            if block.strip():
                yield _without_empty_rows(_cells(block, layout, source), columns)

    names = [name.strip() for name in layout.header]
    source = Source(place.shown, names, batches, True, layout.delimiter)
    for note in layout.notes:
        source.note(note)
    return source


def _blocks(place: StoragePath, layout: Layout) -> Iterator[str]:
    """Runs of whole rows below the header."""
    with unpacked(place) as stream:
        text, rest = io.TextIOWrapper(stream, layout.encoding, newline=""), ""
        for _ in range(layout.num_skipped_lines):
            text.readline()
        while more := text.read(BLOCK_CHARACTERS):
            rest += more
            end = _end_of_rows(rest, layout)
            if len(rest) - end > MAX_ROW_CHARS:
                raise too_long(place)
            if end:
                yield rest[:end]
                rest = rest[end:]
        yield rest


def _end_of_rows(text: str, layout: Layout) -> int:
    """The length of the whole rows that the text begins with."""
    if '"' not in text:
        return max(text.rfind("\n"), text.rfind("\r")) + 1
    # A quote opens only at a cell's start. Elsewhere it is a letter, as in 5" pipe.
    within = f"[^{re.escape(layout.delimiter)}\r\n{' ' * layout.has_spaced_quotes}]"
    quoted = rf'(?<!{within})"[^"]*+(?:""[^"]*+)*+"'
    found = re.match(rf'(?:(?:[^"\r\n]++|{quoted}|(?<={within})")*+[\r\n]++)*+', text)
    return found.end() if found else 0


def _without_footer(blocks: Iterator[str], layout: Layout, source: Source) -> Iterator[str]:
    held = ""
    for block in blocks:
        if len(block) > FOOTER_CHARACTERS:
            yield held
            held = ""
        elif len(held) > FOOTER_CHARACTERS + 2 * BLOCK_CHARACTERS:
            yield held[: (end := _end_of_rows(held[:-FOOTER_CHARACTERS], layout))]
            held = held[end:]
        held += block
    start = _end_of_rows(held[:-FOOTER_CHARACTERS], layout)
    if len(held) - start > 20 * FOOTER_CHARACTERS:  # so long a row is no footnote
        start = len(held)
    lines = io.StringIO(held[start:], newline="").readlines()
    rows = parse(lines, layout.delimiter)
    end, notes = find_end([row for _, row in rows], layout.body)
    for _, row in rows[end:]:
        _check_quotes(row, layout, source)
    for note in notes:
        source.note(note)
    yield held[:start] + "".join(lines[: rows[end - 1][0] if end else 0])


def _cells(block: str, layout: Layout, source: Source) -> list[pa.Array]:
    """The block's columns, as written."""
    if layout.has_spaced_quotes:
        rows = (row for _, row in parse(io.StringIO(block, newline=""), layout.delimiter))
        csv.writer(tight := io.StringIO(), delimiter=layout.delimiter).writerows(rows)
        block = tight.getvalue()
    skipped, faults = list[str](), list[str]()

    def on_odd_row(row: pyarrow.csv.InvalidRow) -> str:
        is_comment = row.text.startswith("#") and "\n" not in row.text
        is_blank = is_comment or not row.text.strip(f' \t\x1a"{layout.delimiter}')
        (skipped if is_blank and len(skipped) < _MOST_SKIPPED_LINES else faults).append(row.text)
        return "error" if faults else "skip"

    names, content = [str(i) for i in range(layout.body.width)], block.encode()
    try:
        table = pyarrow.csv.read_csv(
            _owned(content),
            pyarrow.csv.ReadOptions(
                use_threads=False, block_size=len(content) + 1, column_names=names
            ),
            pyarrow.csv.ParseOptions(
                delimiter=layout.delimiter, newlines_in_values=True, invalid_row_handler=on_odd_row
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        if not faults:
            raise
        raise _odd_row(faults[0], layout, source) from None
    if comments := [text for text in skipped if text.startswith("#")]:
        source.note(f"the line {listed(comments, 1)} was skipped as a comment.")
    columns = [column.combine_chunks() for column in table.columns]
    if '"' in block and (block.count("\n") or block.count("\r")) >= len(table):
        for column in columns:
            spanning = table.filter(pc.match_substring_regex(column, "[\r\n]"))
            for row in zip(*(each.to_pylist() for each in spanning.columns), strict=True):
                _check_quotes(row, layout, source)
    return columns


def _check_quotes(row: Sequence[str], layout: Layout, source: Source) -> None:
    """Refuse a quoted cell whose lines are rows of the table."""
    delimiter, width = layout.delimiter, layout.body.width
    # Only the delimiters within a cell that spans lines can have been swallowed.
    cells = [cell if re.search("[\r\n]", cell) else cell.replace(delimiter, " ") for cell in row]
    first, *others = [line.split(delimiter) for line in re.split("[\r\n]+", delimiter.join(cells))]
    if len(row) < width or len(first) >= width:
        lost = [each for each in others if layout.body.is_data(each)]
        if lost and (width > 1 or layout.body.numeric or len(lost) > 3):
            raise InputError(
                f"{source.name}: a quote in the row {listed([delimiter.join(first)])} does not "
                f"close there, and swallows the row {listed([delimiter.join(lost[0])])}. Close or "
                "remove it."
            )


def _odd_row(text: str, layout: Layout, source: Source) -> InputError:
    way_out = f"Mend or remove it; if {layout.delimiter!r} is not the delimiter, name that with "
    way_out += "--delimiter."
    if '"' in text and (text.count('"') % 2 or re.search("[\r\n]", text)):
        way_out = "A quote in it may not close where it should."
    return InputError(
        f"{source.name}: the row {listed([text])} does not have the header's {layout.body.width} "
        f"cells. {way_out}"
    )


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
