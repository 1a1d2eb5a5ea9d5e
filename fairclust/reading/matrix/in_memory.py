"""Distances that are in memory, under the rules of a table in a file."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from fairclust.base.arrays import Floats, Ids, Indices
from fairclust.base.errors import InputError, listed
from fairclust.distances import Matrix
from fairclust.reading.formats.frames import as_table, is_frame
from fairclust.reading.formats.source import Source
from fairclust.reading.ids import IdIndex
from fairclust.reading.matrix import symmetry
from fairclust.reading.matrix.distance_checks import Lengths, without_codes
from fairclust.reading.matrix.matrix_layout import is_long, keys_among
from fairclust.reading.numbers import declared_numbers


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
    if len(headers) == 1 and getattr(index, "nlevels", 1) == 2:
        raise _long_table(headers)
    if (
        len(headers) == 3
        and isinstance(headers[0], str)
        and (matrix[:2] == matrix[:2].round()).all()
    ):
        points, sites = (len(np.unique(ids)) for ids in matrix[:2])
        is_grid = min(points, sites) > 1 and points * sites == matrix.shape[1]
        if is_grid and np.unique(matrix[:2], axis=1).shape[1] == matrix.shape[1]:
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
            matrix = np.array([each.cast(pa.float64(), safe=False).to_numpy() for each in columns])
        else:
            matrix = np.array(np.ma.filled(np.ma.asarray(value, np.float64), np.nan).T, order="C")
    except (ValueError, TypeError, pa.ArrowException) as error:
        raise InputError(f"distances must be a dense table of numbers: {error}") from None
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(f"distances must have the shape (points, sites), not {matrix.T.shape}.")
    for code in declared_numbers(source):
        matrix[matrix == code] = np.nan
    for place, block in Matrix(matrix).blocks():
        matrix[place] = without_codes(source, block) + 0.0  # which turns -0.0 into 0.0
    if (matrix < 0).any():
        pairs = [tuple(pair) for pair in np.argwhere(matrix.T < 0)[:6].tolist()]
        raise InputError(
            f"distances is negative at (point, site) {listed(pairs)}. Use NaN or infinity for a "
            "pair that is unreachable, or name the code with missing."
        )
    return matrix


def complete(matrix: Floats, point_ids: Ids, site_ids: Ids, source: Source, by_id: bool) -> Lengths:
    """Fill in a triangle and a diagonal, and make the other blanks unreachable, in place.

    Unless `by_id`, the ids are row numbers, which name the same places only in a square.
    """
    points, same = IdIndex(point_ids, "points"), np.full(len(site_ids), -1)
    if by_id or len(point_ids) == len(site_ids):
        with suppress(InputError):
            same = points.find(pa.array(site_ids), "")
    shared = np.flatnonzero(same >= 0)
    is_square = len(shared) == len(site_ids) == len(point_ids)
    if is_square:
        _mirror(matrix, same, source, not symmetry.are_row_numbers(points.texts))
    own, ids = matrix[shared, same[shared]], [points.texts[i] for i in same[shared]]
    # A diagonal alone would pass for a table with holes.
    is_blank = len(own) > 1 and np.isnan(own).all() and np.isnan(matrix).all()
    if not is_blank and (np.isnan(own).all() or is_square):
        is_sure = is_square or int(np.isnan(matrix).sum()) == len(shared)
        if symmetry.has_zero_diagonal(source, own, ids, is_sure):
            matrix[shared, same[shared]] = 0
    matrix[np.isnan(matrix)] = np.inf
    lengths = Lengths(len(point_ids))
    for _, block in Matrix(matrix).blocks():
        lengths.see(None, block)
    return lengths


def _mirror(matrix: Floats, same: Indices, source: Source, is_sure: bool) -> None:
    size, site_of = len(same), np.argsort(same)

    def batches(values: Floats) -> Iterator[symmetry.Batch]:
        for place, block in Matrix(values).blocks():
            yield np.tile(np.arange(size), len(block)), np.repeat(same[place], size), block.ravel()

    if triangle := symmetry.find_triangle(batches(matrix), [np.arange(size), site_of], is_sure):
        source.note(symmetry.MIRRORED)
        for starts, ends, values in map(triangle.mirrored, batches(matrix.copy())):
            matrix[site_of[ends], starts] = values
