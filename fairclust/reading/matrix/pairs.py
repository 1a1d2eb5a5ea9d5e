"""A supplied table of distances, long or wide, as batches of (origin, destination, distance)."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fairclust.base.arrays import Floats, Indices
from fairclust.base.errors import InputError, listed
from fairclust.model.limits import MAX_POINTS
from fairclust.model.units import unit_named
from fairclust.reading.formats.source import Source, joined, plain
from fairclust.reading.ids import as_text, require_ids
from fairclust.reading.matrix import durations
from fairclust.reading.matrix.distance_checks import without_codes
from fairclust.reading.matrix.matrix_layout import UNIT_COLUMN, WIDE_HINT, Shape
from fairclust.reading.matrix.symmetry import Batch
from fairclust.reading.numbers import numbers, require


class Pairs:
    """Streams the table: memory is one batch, and the distinct ids of each side."""

    def __init__(self, source: Source, shape: Shape) -> None:
        self.source, self._shape = source, shape
        self.is_wide = shape.destination is None
        self.hint = WIDE_HINT * self.is_wide
        self._keys = [shape.origin, *([] if shape.destination is None else [shape.destination])]
        self._sides = self._distinct_ids()
        self.labels = [f"the column {source.names[i]!r}" for i in self._keys]
        self.are_untyped = [source.is_text] * len(self._keys)
        if self.is_wide:
            self._sides.append(pa.array([source.names[i] for i in shape.values], pa.string()))
            self.labels.append("the header")
            self.are_untyped.append(True)
        self.origins, self.destinations = self._sides
        self.is_transposed = False
        first = next(source.batches(shape.values))
        self._has_times = any(map(durations.are_times, first))
        self.unit = durations.UNIT if self._has_times else "" if self.is_wide else _unit(source)
        if source.grid:
            self.unit = source.grid.units.get(source.names[shape.values[0]], "")

    def transpose(self) -> None:
        self.origins, self.destinations = self.destinations, self.origins
        self.labels.reverse()
        self.are_untyped.reverse()
        self.is_transposed = not self.is_transposed

    def batches(self) -> Iterator[Batch]:
        """Positions among `origins` and `destinations`, with the distances."""
        first_row, num_keys = 0, len(self._keys)
        try:
            for batch in self.source.batches([*self._keys, *self._shape.values], self._keys):
                ends = [
                    _positions(*each) for each in zip(batch[:num_keys], self._sides, strict=False)
                ]
                cells = zip(self._shape.values, batch[num_keys:], strict=True)
                columns = [self._distances(*cell, first_row) for cell in cells]
                first_row += len(batch[0])
                if self.is_wide:
                    count = len(columns)
                    ends = [np.tile(ends[0], count), np.repeat(np.arange(count), len(batch[0]))]
                starts, stops = ends[::-1] if self.is_transposed else ends
                yield starts, stops, np.concatenate(columns) + 0.0  # which turns -0.0 into 0.0
        except InputError as error:
            raise InputError(f"{error}{self.hint}") from None

    def _distinct_ids(self) -> list[pa.Array]:
        source, first_row, seen = self.source, 0, list[pa.Array]()
        for batch in source.batches(self._keys, coded=self._keys):
            new = list(map(_distinct, batch))
            for column, array, ids in zip(self._keys, batch, new, strict=True):
                try:
                    require_ids(source, column, ids)
                except InputError:  # again, for the numbers of the rows
                    require_ids(source, column, plain(array), first_row)
            first_row += len(batch[0])
            seen = [_merged(*each) for each in zip(seen, new, strict=True)] if seen else new
            if max(map(len, seen)) > 2 * MAX_POINTS:
                raise InputError(f"{source.name} has over {2 * MAX_POINTS:,} places. Cut it down.")
        if not seen:
            raise InputError(f"{source.name} has a header, but no rows.")
        return seen

    def _distances(self, column: int, array: pa.Array, first_row: int) -> Floats:
        source, name = self.source, self.source.names[column]
        read = durations.minutes if self._has_times else numbers
        values = without_codes(source, read(source, column, array, first_row))
        if (is_negative := values < 0).any():
            way_out = f"If that stands for no route, pass --missing={values[is_negative][0]:g}."
            require(source, name, ~is_negative, "a negative distance", way_out, first_row)
        return values


def _unit(source: Source) -> str:
    """What a long table says in a column of that name, as `fairclust distances` writes it."""
    column = source.matches(UNIT_COLUMN)[:1]
    batches = source.batches(column, coded=column) if column else ()
    cells = {cell for (batch,) in batches for cell in as_text(_distinct(batch)).to_pylist()}
    if len(units := {unit_named(cell or "") for cell in cells}) > 1 and all(units):
        raise InputError(f"{source.name} mixes the units {listed(sorted(units))}. Convert them.")
    return units.pop() if len(units) == 1 else ""


def _distinct(ids: pa.Array) -> pa.Array:
    if isinstance(ids.type, pa.BaseExtensionType):
        return ids.type.wrap_array(ids.storage.unique())
    if pa.types.is_dictionary(ids.type):  # whose entries can be unused, or alike once trimmed
        return ids.dictionary.take(ids.indices.unique()).unique()
    return ids.unique()


def _merged(seen: pa.Array, new: pa.Array) -> pa.Array:
    if seen.type != new.type:  # as between the files of a folder
        try:
            return joined([seen, new]).unique()
        except pa.ArrowException:
            seen, new = as_text(seen), as_text(new)
    return _distinct(pa.concat_arrays([seen, new]))


def _positions(ids: pa.Array, known: pa.Array) -> Indices:
    """The known ids are looked up among the batch's, which are fewer to hash."""
    codes = np.asarray(ids.indices) if pa.types.is_dictionary(ids.type) else slice(None)
    ids = getattr(ids, "dictionary", ids)
    if ids.type != known.type:
        ids = as_text(ids) if known.type == pa.string() else ids.cast(known.type)
    own = getattr(ids, "storage", ids).dictionary_encode("encode")
    found = pc.index_in(getattr(known, "storage", known), own.dictionary).fill_null(-1)
    positions = np.empty(len(own.dictionary) + 1, np.intp)  # the last is for the others
    positions[np.asarray(found)] = np.arange(len(known))
    return np.asarray(positions[np.asarray(own.indices)][codes])
