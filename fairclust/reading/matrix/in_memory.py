"""Distances that are in memory, under the rules of a table in a file."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from fairclust.base.arrays import Floats, Ids, Indices
from fairclust.base.errors import InputError, listed
from fairclust.distances import Matrix
from fairclust.distances.pair_table import ListedPairs
from fairclust.model.problem import ProblemData
from fairclust.reading.building import check_lists
from fairclust.reading.formats.frames import as_column, as_table, is_frame
from fairclust.reading.formats.source import Source
from fairclust.reading.ids import IdIndex
from fairclust.reading.matrix import durations, symmetry
from fairclust.reading.matrix.distance_checks import Lengths, without_codes
from fairclust.reading.matrix.matrix_layout import is_long, keys_among
from fairclust.reading.matrix.storing import ConflictError, site_lists
from fairclust.reading.numbers import declared_numbers


class SamePlaces:
    """Which sites are also points."""

    def __init__(self, point_ids: Ids, site_ids: Ids, by_id: bool) -> None:
        """Unless `by_id`, the ids are row numbers, which name the same places only in a square."""
        self._index = IdIndex(point_ids, "points")
        self.points = np.full(len(site_ids), -1)  # (sites,) the point that each one is, or -1
        if by_id or len(point_ids) == len(site_ids):
            with suppress(InputError):
                self.points = self._index.find(pa.array(site_ids), "")
        self.shared = np.flatnonzero(self.points >= 0)
        self.sites = np.argsort(self.points)  # in a square, the site that each point is
        self._is_square = len(self.shared) == len(site_ids) == len(point_ids)

    def triangle(
        self, batches: Iterable[symmetry.Batch], source: Source
    ) -> symmetry.Triangle | None:
        """The batches run from point to point, and are read only in a square."""
        if not self._is_square:
            return None
        is_sure = not symmetry.are_row_numbers(self._index.texts)
        found = symmetry.find_triangle(batches, [np.arange(len(self.sites)), self.sites], is_sure)
        if found:
            source.note(symmetry.MIRRORED)
        return found

    def has_zero_diagonal(self, own: Floats, num_given: int, source: Source) -> bool:
        """`own` has the distance from each of `shared` to itself, NaN where none is given."""
        if not (np.isnan(own).all() or self._is_square):
            return False
        num_points, num_sites = len(self._index.texts), len(self.points)
        is_sure = self._is_square or num_given + len(own) == num_points * num_sites
        ids = [self._index.texts[i] for i in self.points[self.shared]]
        num_places = num_points + num_sites - len(own)
        return symmetry.has_zero_diagonal(source, own, ids, is_sure, num_given, num_places)


def site_names(frame: Any, places: list[Any]) -> list[Any]:
    """A frame's columns, which must all be sites. `places` are ids, whatever they seem to say."""
    headers = list(getattr(frame, "column_names", getattr(frame, "columns", frame)))
    if any(isinstance(name, tuple) for name in headers):
        raise InputError("distances has several levels of columns. Keep the level of the sites.")
    known = set(map(str, places))
    texts = [name for name in headers if isinstance(name, str) and name not in known]
    if is_long(texts):
        raise _long_table(headers)
    if ids := [*keys_among(texts), *(name for name in texts if name.startswith("Unnamed: "))]:
        raise InputError(
            f"distances has a column of ids or coordinates, {listed(ids)}. Drop it; ids go in the "
            "keyword id."
        )
    return headers


def refuse_pairs(matrix: Floats, headers: list[Any], index: Any) -> None:
    """Refuse a frame whose index, or whose first two of three columns, holds pairs of ids."""
    ids = matrix[:2]
    if len(headers) == 1 and getattr(index, "nlevels", 1) == 2:
        raise _long_table(headers)
    if len(headers) == 3 and isinstance(headers[0], str) and (ids == ids.round()).all():
        points, sites = (len(np.unique(each)) for each in ids)
        is_grid = min(points, sites) > 1 and points * sites == matrix.shape[1]
        if is_grid and np.unique(ids, axis=1).shape[1] == matrix.shape[1]:
            raise _long_table(headers)


def _long_table(headers: list[Any]) -> InputError:
    return InputError(
        f"distances looks like a long table, with the columns {listed(headers)}. Pivot it, so "
        "that it has a row for each point and a column for each site."
    )


def as_matrix(value: Any, source: Source) -> Floats:
    """(sites, points) a copy of (points, sites) distances, with NaN where none is given."""
    try:
        if is_frame(value):
            columns = as_table(value, "distances", "site").columns
            matrix = np.array(list(map(_as_floats, columns)))
            if len({pa.types.is_duration(each.type) for each in columns}) > 1:
                raise ValueError("some of its columns are durations, and others are not")
        elif has_durations(value):
            matrix = np.array((value / np.timedelta64(1, "m")).T, order="C")
        else:
            matrix = np.array(np.ma.filled(np.ma.asarray(value, np.float64), np.nan).T, order="C")
    except (ValueError, TypeError, pa.ArrowException) as error:
        raise InputError(f"distances must be a table of numbers: {error}") from None
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(f"distances must have the shape (points, sites), not {matrix.T.shape}.")
    for code in declared_numbers(source):
        matrix[matrix == code] = np.nan
    for place, block in Matrix(matrix).blocks():
        matrix[place] = without_codes(source, block) + 0.0  # which turns -0.0 into 0.0
    if (matrix < 0).any():
        raise _negative(np.argwhere(matrix.T < 0))
    return matrix


def has_durations(value: Any) -> bool:
    """They are read as minutes."""
    if is_frame(value):
        name = next(iter(getattr(value, "column_names", getattr(value, "columns", value))), None)
        return name is not None and bool(pa.types.is_duration(as_column(value[name]).type))
    return bool(getattr(getattr(value, "dtype", None), "kind", "") == "m")


def _as_floats(column: pa.ChunkedArray) -> Floats:
    if pa.types.is_duration(column.type):
        return durations.of_typed(column)
    return np.asarray(column.cast(pa.float64(), safe=False).to_numpy())


def complete(matrix: Floats, same: SamePlaces, source: Source) -> Lengths:
    """Fill in a triangle and a diagonal, and make the other blanks unreachable, in place."""
    size = matrix.shape[1]

    def batches(values: Floats) -> Iterator[symmetry.Batch]:
        for place, block in Matrix(values).blocks():
            ends = np.repeat(same.points[place], size)
            yield np.tile(np.arange(size), len(block)), ends, block.ravel()

    if triangle := same.triangle(batches(matrix), source):
        for starts, ends, values in map(triangle.mirrored, batches(matrix.copy())):
            matrix[same.sites[ends], starts] = values
    diagonal, is_blank = (same.shared, same.points[same.shared]), np.isnan(matrix)
    if same.has_zero_diagonal(matrix[diagonal], matrix.size - int(is_blank.sum()), source):
        matrix[diagonal], is_blank[diagonal] = 0, False
    matrix[is_blank] = np.inf
    lengths = Lengths(size)
    for _, block in Matrix(matrix).blocks():
        lengths.see(None, block)
    return lengths


def as_pairs(matrix: Any, source: Source) -> symmetry.Batch:
    """The points, sites and distances that a SciPy sparse matrix stores, but for NaN."""
    if matrix.format in ("bsr", "dia"):
        raise InputError(
            f"distances is in the format {matrix.format}, where a stored 0 may be padding. Build "
            "it as a coo_array or a csr_array of the pairs that have a route."
        )
    if matrix.ndim != 2 or 0 in matrix.shape or matrix.dtype.kind not in "fiu":
        raise InputError(
            f"distances must hold real numbers in the shape (points, sites), not {matrix.dtype} "
            f"in the shape {matrix.shape}."
        )
    stored = matrix.tocoo()  # which adds up no repeats
    values = stored.data.astype(np.float64)
    values[np.isin(values, declared_numbers(source))] = np.nan
    values = without_codes(source, values) + 0.0
    if len(negative := np.flatnonzero(values < 0)):
        raise _negative(np.column_stack([stored.row[negative], stored.col[negative]]))
    if values.all():
        source.note(
            "the sparse matrix stores no 0. A pair that it leaves out has no route, so store the "
            "distances that are 0."
        )
    points, sites = (each[~np.isnan(values)].astype(np.intp) for each in (stored.row, stored.col))
    return points, sites, values[~np.isnan(values)]


def listed_pairs(
    pairs: symmetry.Batch, problem: ProblemData, same: SamePlaces, source: Source
) -> tuple[ListedPairs, Lengths]:
    """What `complete` does, in time and memory for the pairs that are there."""
    (points, sites, values), num_points = pairs, len(problem.point_ids)
    check_lists(problem, len(values))
    if triangle := same.triangle([(points, same.points[sites], values)], source):
        points, ends, values = triangle.mirrored((points, same.points[sites], values))
        sites = same.sites[ends]
    own, is_own = np.full(len(same.points), np.nan), same.points[sites] == points
    own[sites[is_own]] = values[is_own]
    if same.has_zero_diagonal(own[same.shared], len(values), source):
        points, sites = np.append(points, same.points[same.shared]), np.append(sites, same.shared)
        values = np.append(values, np.zeros(len(same.shared)))
    try:
        lists = site_lists(sites * num_points + points, values, num_points, range(len(own)))
    except ConflictError as conflict:
        raise InputError(f"distances {conflict.complaint(problem)}") from None
    lengths = Lengths(num_points)
    lengths.see(points, values)
    return ListedPairs(lists, num_points), lengths


def _negative(pairs: Indices) -> InputError:
    return InputError(
        f"distances is negative at (point, site) {listed(map(tuple, pairs[:6].tolist()))}. Use NaN "
        "or infinity for a pair that is unreachable, or name the code with missing."
    )
