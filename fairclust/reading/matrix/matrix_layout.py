"""Whether a table of distances is long or wide, and which of its columns hold what."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from fairclust.base.errors import InputError, listed
from fairclust.model.request import InputSpec
from fairclust.reading import names
from fairclust.reading.formats.cells import ERROR_CELL, is_absent, is_word
from fairclust.reading.formats.source import Source, plain_header
from fairclust.reading.ids import IdIndex, as_text, has_id, id_column
from fairclust.reading.matrix.durations import are_times
from fairclust.reading.numbers import is_number_type, looks_boolean, without_declared
from fairclust.reading.points import named_columns

LONG_COLUMNS = ["point_id", "site_id", "distance"]
UNIT_COLUMN = "unit"
_LONG_HINT = "name its columns with --distance-columns POINT,SITE,DISTANCE."
WIDE_HINT = (
    " It was read as a wide table, with point ids in one column and a site in each other. "
    f"If it has a row for each pair, {_LONG_HINT}"
)
_LEADING_COLUMNS = 4  # among which the ids of a wide table stand, unless a name says otherwise
_MANY_COLUMNS = 12  # among which one site may happen to be called Miles
_CHANCE_ROWS = 5  # from which distances do not happen to equal the ids


@dataclass(frozen=True)
class Shape:
    """Columns of the table. A wide one has its destinations in the header."""

    origin: int
    destination: int | None
    values: list[int]


def find_shape(
    source: Source, spec: InputSpec, known: Sequence[IdIndex], attributes: Sequence[str]
) -> Shape:
    """`known` has the points' ids and any sites'. `attributes` are the points' other columns."""
    if spec.distance_columns or sum(bool(source.matches(name)) for name in LONG_COLUMNS) >= 2:
        named = spec.distance_columns or LONG_COLUMNS
        origin, destination, value = (source.find(name, "--distance-columns") for name in named)
        if len({origin, destination, value}) < 3:
            raise InputError("--distance-columns must name three different columns.")
        return Shape(origin, destination, [value])
    places = _known_headers(source, known, {*spec.fixed, *spec.require, *spec.exclude})
    headers = {i: name for i, name in enumerate(source.names) if i not in places}
    flagged = set(map(plain_header, named_columns(spec)))
    free = {i: name for i, name in headers.items() if plain_header(name) not in flagged}
    # A header of mostly points is transposed, so `site` heads its ids.
    long = None if len(places) > max(2, len(headers)) else _long_shape(source, free)
    return long or _wide_shape(source, spec, known, places, [*flagged, *attributes])


def is_long(headers: Sequence[str]) -> bool:
    """Whether some name heads a column of destinations, or says what is measured."""
    has_measure = len(headers) < _MANY_COLUMNS and any(map(names.is_measure, headers))
    return has_measure or any(map(names.is_destination, headers))


def keys_among(headers: Sequence[str]) -> list[str]:
    """The names of ids, row counters and coordinates. `site_id_3` can be a site."""
    short = [name for name in headers if len(names.words(name)) <= 2]
    keys = [name for name in short if names.is_id(name) and not re.search(r"\d", name)]
    axes = [list(filter(is_axis, short)) for is_axis in (names.is_latitude, names.is_longitude)]
    degrees = (axes[0] + axes[1]) * all(axes)
    return [*keys, *filter(names.is_counter, short), *degrees, *names.planar_axes(headers)]


def _known_headers(source: Source, known: Sequence[IdIndex], fixed: set[str]) -> set[int]:
    """The columns that are named after a point or a site, whatever else their name may mean."""
    found = {i for i, name in enumerate(source.names) if name in fixed}
    for index in known:
        with suppress(InputError):  # an ambiguous id is refused once its role is clear
            found.update(np.flatnonzero(index.find(pa.array(source.names), "") >= 0).tolist())
    return found


def _long_shape(source: Source, headers: dict[int, str]) -> Shape | None:
    """A long table is read where its names leave one way, and else refused."""
    origins, destinations, measures = (
        [i for i, name in headers.items() if has_role(name)]
        for has_role in (names.is_origin, names.is_destination, names.is_measure)
    )
    destinations = [i for i in destinations if i not in origins]
    # The corner of a wide table may say `minutes` or `site`.
    if not is_long([name for i, name in headers.items() if i]) and not (destinations and measures):
        return None
    num_others = len(source.names) - len(origins) - len(destinations) - len(measures)
    if len(origins) == len(destinations) == len(measures) == 1:
        columns = listed(source.names[i] for i in (*origins, *destinations, *measures))
        source.note(
            f"it was read as a long table, with point, site and distance in {columns}."
            + " --distance-columns names others." * (num_others > 0)
        )
        return Shape(origins[0], destinations[0], measures)
    if source.grid:
        raise InputError(
            f"{source.name} is JSON with two measures. Pass --distance-columns from,to,duration "
            "for the times, or from,to,distance."
        )
    raise InputError(
        f"{source.name} looks like a long table, with a row for each pair. Its columns are "
        f"{listed(source.names, 12)}: {_LONG_HINT}"
    )


def _wide_shape(
    source: Source, spec: InputSpec, known: Sequence[IdIndex], places: set[int], others: list[str]
) -> Shape:
    origin = _named_origin(source, spec)
    first = next(source.batches(range(len(source.names))), None)
    if first is None:
        raise InputError(f"{source.name} has a header, but no rows.")
    if origin is None:
        origin = _matching_origin(source, first, known, places)
        _require_ids(source, origin, first[origin], known, places)
    taken = {origin, *source.parts.get(origin, [])}
    attributes = set(map(plain_header, [*others, *keys_among(source.names)]))
    sites, left_out, has_keys = [], [], False
    for i, name in enumerate(source.names):
        if i in taken or i == source.index:
            continue
        if re.match(ERROR_CELL, name):
            raise InputError(f"{source.name} has the error cell {name!r} in its header. Mend it.")
        is_text = i not in places and _is_text(source, first[i])
        is_sure = len(first[i]) >= _CHANCE_ROWS or origin < len(source.names) - 1
        is_counter = i < origin and is_sure and _counts_rows(first[i])
        is_other = names.is_summary(name) or plain_header(name) in attributes or is_counter
        if source.is_named(i) and (i in places or not (is_text or is_other)):
            sites.append(i)
        elif source.is_named(i) or as_text(first[i]).null_count < len(first[i]):
            left_out.append(name or f"column {i + 1}, which has no name")
            has_keys |= is_text or (i > origin and names.is_id(name) and not names.is_counter(name))
    if repeated := [name for name, n in Counter(source.names[i] for i in sites).items() if n > 1]:
        raise InputError(f"{source.name} repeats the site {listed(repeated)}.{WIDE_HINT}")
    # Ids, a second column of ids and one of numbers are a long table just as well.
    measures = [i for i in sites if names.has_measure(source.names[i])]
    is_pair = len(sites) == 2 and measures == sites[1:] and _is_whole(first[sites[0]])
    if not sites or (places.isdisjoint(sites) and (is_pair or (has_keys and len(sites) == 1))):
        raise InputError(f"{source.name} has no sites among {listed(source.names)}.{WIDE_HINT}")
    if left_out:
        source.note(f"these columns are no sites, and were left out: {listed(left_out, 12)}.")
    return Shape(origin, None, sites)


def _require_ids(
    source: Source, column: int, cells: pa.Array, known: Sequence[IdIndex], places: set[int]
) -> None:
    """Refuse a table that was saved without its ids, whose first distances would pass for them."""
    name = source.names[column]
    if not source.is_named(column) or names.is_key(name) or _is_text(source, cells):
        return
    is_site = column in places and source.names.count(name) == 1
    # Ids that are not known may be the sites' in a transposed table, whose header is then known.
    if is_site or not (
        places or 2 * _count_known(cells, known) > len(as_text(cells).drop_null().unique())
    ):
        raise InputError(
            f"{source.name} has no column of point ids: {name!r} holds "
            f"{listed(as_text(cells).drop_null().to_pylist(), 3)}, where the points are "
            f"{listed(known[0].texts, 3)}. Save it with the ids in its first column.{WIDE_HINT}"
        )


def _count_known(cells: pa.Array, known: Sequence[IdIndex]) -> int:
    ids, counts = as_text(cells).drop_null().unique(), [0]
    for index in known:
        with suppress(InputError):
            counts.append(int((index.find(ids, "") >= 0).sum()))
    return max(counts)


def _named_origin(source: Source, spec: InputSpec) -> int | None:
    name = spec.id or "id"
    if has_id(source, name) and not source.matches(name):
        return id_column(source, name, "--id")
    return next(iter([*source.matches(name), *source.matches("point_id")]), None)


def _matching_origin(
    source: Source, first: list[pa.Array], known: Sequence[IdIndex], places: set[int]
) -> int:
    """The column that holds most of the known ids. A row counter loses a tie."""

    def count(i: int) -> int:
        return _count_known(first[i], known)

    def may_hold_ids(i: int) -> bool:
        if names.is_key(source.names[i]) or _is_text(source, first[i]):
            return True
        if names.is_counter(source.names[i - 1]) or _is_text(source, first[i - 1]):
            return True
        if _counts_rows(first[i - 1]):
            return len(first[i]) >= _CHANCE_ROWS or not count(i - 1)
        return not source.is_named(i - 1) and not count(i - 1)

    def merit(i: int) -> tuple[int, bool, int]:
        is_counter = _counts_rows(first[i])
        return count(i), not is_counter, i if is_counter else -i

    leading = range(1, min(_LEADING_COLUMNS, len(first)))
    others = [i for i in leading if i not in places and i != source.index and may_hold_ids(i)]
    best, index = max([0, *others], key=merit), source.index
    if index is None:
        return best
    # pandas gives every table an index, which says least where it has no name.
    is_named = names.is_key(source.names[best]) or _is_text(source, first[best])
    is_sure = is_named or count(best) == len(first[best]) >= _CHANCE_ROWS
    wins_tie = best not in places and is_sure and not source.is_named(index)
    return best if (count(best), wins_tie) > (count(index), False) else index


def _is_text(source: Source, array: pa.Array) -> bool:
    """Whether no cell is even an attempt at a number."""
    if are_times(array):
        return False
    if array.type != pa.string():
        return not is_number_type(array.type)
    if looks_boolean(source, array):
        return True
    cells = (cell.as_py() for cell in without_declared(source, array) if cell.is_valid)
    present = (cell for cell in cells if not is_absent(cell))
    return is_word(next(present, "")) and all(map(is_word, present))


def _is_whole(array: pa.Array) -> bool:
    with suppress(pa.ArrowException):
        return not array.cast(pa.int64()).null_count
    return False


def _counts_rows(array: pa.Array) -> bool:
    with suppress(pa.ArrowException):
        return names.counts_rows(array.cast(pa.float64()).to_numpy(zero_copy_only=False))
    return False
