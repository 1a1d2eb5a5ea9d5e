"""A supplied table of distances, long or wide, as batches of (point, site, distance)."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pyarrow as pa

from fairclust.base.arrays import Floats, Ids, Indices
from fairclust.base.errors import InputError, listed
from fairclust.reading.formats.source import Source
from fairclust.reading.ids import IdIndex, require_ids, typed
from fairclust.reading.numbers import in_rows, numbers

LONG_COLUMNS = ["point_id", "site_id", "distance"]
_WIDE_HINT = (
    " It was read as a wide table, with point ids in its first column and a site in each other. "
    "If it has a row for each pair, name its columns with --distance-columns POINT,SITE,DISTANCE."
)


class Pairs:
    """Streams the table: memory is one batch."""

    def __init__(self, source: Source, columns: list[str], id_name: str | None) -> None:
        self.source = source
        num_long = sum(bool(source.matches(name)) for name in LONG_COLUMNS)
        self.is_long = bool(columns) or num_long >= 2
        if self.is_long:
            self.columns = [
                source.find(name, "--distance-columns") for name in columns or LONG_COLUMNS
            ]
            return
        names = source.names
        named = [*source.matches(id_name or "id"), *source.matches("point_id")]
        first = named[0] if named else source.index or 0
        self.columns = [first, *(i for i in range(len(names)) if i != first and source.is_named(i))]
        sites = [names[i] for i in self.columns[1:]]
        if not sites or len(set(sites)) < len(sites):
            fault = (
                f"repeats the site {listed({s for s in sites if sites.count(s) > 1})}"
                if sites
                else "has no sites"
            )
            raise InputError(f"{source.name} {fault}.{_WIDE_HINT}")

    def site_ids(self, point_ids: Ids) -> tuple[Ids, bool]:
        """The table's sites, and whether they are just the points, whose ids they then take."""
        source = self.source
        if self.is_long:
            column, first_row, seen = self.columns[1], 0, list[pa.Array]()
            for (array,) in source.batches([column]):
                require_ids(source, column, array, first_row)
                first_row += len(array)
                seen = [pa.concat_arrays([*seen, array.unique()]).unique()]
            if not seen:
                raise InputError(f"{source.name} has a header, but no rows.")
            found = seen[0]
        else:
            found = self._headers
        if len(found) == len(point_ids):
            with suppress(InputError):
                IdIndex(point_ids, "points").positions(found, source.name)
                return point_ids, True
        return np.sort(typed(found, source.is_text or not self.is_long)), False

    def batches(self, point_ids: Ids, site_ids: Ids) -> Iterator[tuple[Indices, Indices, Floats]]:
        """Positions of points and sites, with distances that are infinite where unreachable."""
        source, first_row = self.source, 0
        points, sites = IdIndex(point_ids, "points"), IdIndex(site_ids, "candidate sites")
        where = [f"{source.name}: the column {source.names[i]!r}" for i in self.columns[:2]]
        try:
            headers = (
                None
                if self.is_long
                else sites.positions(self._headers, f"{source.name}: the header")
            )
            for batch in source.batches(self.columns):
                require_ids(source, self.columns[0], batch[0], first_row)
                rows = points.positions(batch[0], where[0])
                if headers is None:
                    require_ids(source, self.columns[1], batch[1], first_row)
                    values = self._distances(self.columns[2], batch[2], first_row)
                    yield rows, sites.positions(batch[1], where[1]), values
                else:
                    cells = zip(self.columns[1:], batch[1:], strict=True)
                    values = np.concatenate([self._distances(*cell, first_row) for cell in cells])
                    yield np.tile(rows, len(headers)), np.repeat(headers, len(rows)), values
                first_row += len(rows)
        except InputError as error:
            raise InputError(f"{error}{self.hint}") from None

    @property
    def hint(self) -> str:
        return "" if self.is_long else _WIDE_HINT

    @property
    def _headers(self) -> pa.Array:
        return pa.array([self.source.names[i] for i in self.columns[1:]], pa.string())

    def _distances(self, column: int, array: pa.Array, first_row: int) -> Floats:
        source, name = self.source, self.source.names[column]
        values = numbers(source, name, array, first_row)
        if (values < 0).any():
            raise InputError(
                f"{source.name}: the column {name!r} has a negative distance "
                f"{in_rows(np.flatnonzero(values < 0) + first_row)}. Leave the cell empty for a "
                "pair that is unreachable."
            )
        return np.where(np.isnan(values), np.inf, values + 0.0)  # adding zero turns -0.0 into 0.0
