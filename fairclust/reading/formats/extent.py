"""Where a table starts and ends, among rows of text that also hold titles and footnotes."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

from fairclust.base.errors import listed
from fairclust.reading.formats.cells import is_absent, is_number, is_word
from fairclust.reading.formats.source import plain_header

Row = Sequence[str]

SAMPLE_ROWS = 200  # among which the header lies
_JUDGED_ROWS = 30  # that tell what a column holds
_JUDGED_COLUMNS = 200
_MOST_LABEL_ROWS = 4
_HEADER_FILL = 0.6  # of the cells that the rows below it fill
_CREDIT = re.compile(r"(?i)(sources?|notes?|quellen?|fuente|bron|footnotes?)\s*:|©|copyright\b")
_DIGIT = re.compile(r"\d")
_MARKER = re.compile(r"[*†‡#(\[]|[-_=]{3}|\d\) ")


@dataclass(frozen=True)
class Start:
    header: int
    body: int  # the first row of data

    def notes(self, rows: Sequence[Row]) -> list[str]:
        skipped = [row for i, row in enumerate(rows[: self.body]) if i != self.header]
        return [_skipped(skipped, "above the data, as a title or labels")] if skipped else []


@dataclass(frozen=True)
class Body:
    """What the rows of data look like."""

    width: int
    numeric: tuple[int, ...]  # the columns that hold numbers
    coded: tuple[int, ...]  # and those whose text always has a digit, as ids do

    @classmethod
    def of(cls, rows: Sequence[Row], width: int) -> "Body":
        judged = [row for row in rows[:_JUDGED_ROWS] if len(row) >= width - 1]
        numeric, coded = [], []
        for i in range(min(width, _JUDGED_COLUMNS)):
            cells = [row[i] for row in judged if i < len(row) and not is_absent(row[i])]
            if 2 * sum(map(is_number, cells)) > len(cells):
                numeric.append(i)
            elif cells and all(map(_DIGIT.search, cells)):
                coded.append(i)
        return cls(width, tuple(numeric), tuple(coded))

    def is_data(self, row: Row) -> bool:
        if len(row) != self.width:
            return False
        if self.numeric:
            return any(is_number(row[i]) for i in self.numeric)
        return len(_filled(row)) >= min(2, self.width)

    def labels(self, row: Row) -> list[str]:
        """The row's words where data has digits. None at all if any cell looks like data."""
        numeric = [row[i] for i in self.numeric if i < len(row) and not is_absent(row[i])]
        coded = [row[i] for i in self.coded if i < len(row) and row[i].strip()]
        if not all(map(is_word, numeric)) or any(map(_DIGIT.search, coded)):
            return []
        return numeric and numeric + coded


def find_start(rows: Sequence[Row], wanted: Sequence[str]) -> Start:
    """Positions among rows that are not empty. `wanted` names columns that the header may hold."""
    rows = rows[:SAMPLE_ROWS]
    hits = count_hits(rows, wanted)
    first = _first_header(rows, hits, len(set(map(plain_header, wanted))))
    body = first + 1
    if _is_banner(rows[first:]):
        first, body = body, body + 1
    while body - first <= _MOST_LABEL_ROWS and _is_labels(rows[body:], rows[body - 1]):
        body += 1

    def merit(i: int) -> tuple[int, bool, int, bool]:
        corner, *names = rows[i]
        return hits[i], not _is_remark(rows[i]), len(set(_filled(names))), not corner.strip()

    return Start(max(range(first, body), key=merit), body)


def count_hits(rows: Sequence[Row], wanted: Sequence[str]) -> list[int]:
    """How many of the wanted names each row holds."""
    names = set(map(plain_header, wanted))
    longest = 2 * max(map(len, names), default=0) + 20  # spares normalising polygons
    return [
        len(names.intersection(plain_header(cell) for cell in set(row) if len(cell) < longest))
        for row in rows
    ]


def find_end(rows: Sequence[Row], body: Body) -> tuple[int, list[str]]:
    """Where the footnotes begin among a table's last rows, empty ones included, and a note."""
    end = len(rows)
    while end and (_is_credit(rows[end - 1], body) or not body.is_data(rows[end - 1])):
        end -= 1
    for i in range(end, len(rows)):
        if _is_footnote(rows[i], body, is_set_off=i > 0 and not _filled(rows[i - 1])):
            return i, [_skipped(list(filter(_filled, rows[i:])), "below the data, as footnotes")]
    return len(rows), []


def _first_header(rows: Sequence[Row], hits: list[int], num_wanted: int) -> int:
    # A title or a note fills one cell or two; a header fills about as many as the rows below it.
    # Its first cell may be empty, above the names of the rows.
    filled = [1 + len(_filled(row[1:])) for row in rows]
    usual = max(map(min, itertools.pairwise(filled)), default=filled[0])
    wide = [i for i, n in enumerate(filled) if n >= min(usual, max(2, _HEADER_FILL * usual))]
    # A single cell may be a title that happens to be a wanted name, unless no other is wanted.
    named = [i for i, n in enumerate(hits) if n and (n == num_wanted or filled[i] >= min(usual, 2))]
    if named:
        return max(named, key=lambda i: (hits[i], i in wide))
    full = next(i for i in wide if filled[i] >= usual)
    first = full if _labels(rows[full:]) else wide[0]
    # Above nothing but numbers, what looked like a title is the only header there is.
    return first - 1 if first and all(map(is_number, rows[first])) else first


def _labels(rows: Sequence[Row]) -> list[str]:
    return Body.of(rows[1:], len(rows[0])).labels(rows[0]) if rows else []


def _is_remark(row: Row) -> bool:
    """A comment, `Unit:,persons`, or a title that a comma parts from its year."""
    is_dated = len(row[0].split()) > 2 and sum(map(is_number, row)) == 1
    return is_dated or re.search(r"^#|(?<!Unnamed):( |$)", row[0]) is not None


def _is_labels(rows: Sequence[Row], above: Row) -> bool:
    """Whether the first row is a second header. `a,unknown` and `a,K,gym` are data."""
    labels = set(_labels(rows))
    is_likely = _is_remark(above) or len(set(above)) < len(above)
    is_likely |= any(len(label) > 3 and not label.islower() for label in labels)
    return len(labels) > 2 - is_likely or (bool(labels) and not rows[0][0].strip())


def _is_banner(rows: Sequence[Row]) -> bool:
    """Whether the first row spans a header of numbered sites, and shares its corner."""
    if len(rows) < 3 or rows[1][0].strip() not in ("", rows[0][0].strip()):
        return False
    upper, lower = (set(_filled(row[1:])) for row in rows[:2])
    return len(upper) < len(lower) == len(rows[1]) - 1 and all(map(is_number, lower))


def _is_credit(row: Row, body: Body) -> bool:
    """A credit may hold a year, but a row with all its numbers is data."""
    if len(row) == body.width and sum(is_number(row[i]) for i in body.numeric) > 1:
        return False
    return any(_CREDIT.match(cell) for cell in _filled(row)[:1])


def _is_footnote(row: Row, body: Body, is_set_off: bool) -> bool:
    """Prose is a footnote. A row that was cut short, or has only its id, is not."""
    cells, is_short = _filled(row), len(row) != body.width
    if not cells or _is_credit(row, body):
        return bool(cells)
    if len(cells) > 1 and not (is_short or is_set_off):
        return False
    num_words = len(cells[0].split())
    if is_set_off or is_short:
        return num_words >= 3 - is_set_off or bool(_MARKER.match(cells[0])) or cells[0][-1] == ":"
    return num_words >= 5 or (num_words >= 2 and bool(re.search(r"^[*†‡(]|:|\.$", cells[0])))


def _filled(row: Row) -> list[str]:
    return [text for cell in row if (text := cell.replace("\x1a", "").strip())]


def _skipped(rows: Sequence[Row], where: str) -> str:
    texts = [", ".join(_filled(row[:5])) for row in rows]
    count = "a row was" if len(rows) == 1 else f"{len(rows)} rows were"
    return f"{count} skipped {where}: {listed(texts, 2)}."
