"""From a table's own ids to the problem's points and sites."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pyarrow as pa

from fairclust.base.arrays import Ids, Indices
from fairclust.base.errors import InputError, listed
from fairclust.reading import names
from fairclust.reading.formats.cells import is_number
from fairclust.reading.ids import IdIndex, as_text, plain_id, typed
from fairclust.reading.matrix import symmetry
from fairclust.reading.matrix.pairs import Pairs
from fairclust.reading.matrix.symmetry import Batch

_CHANCE = 1e-3  # below which self-pairs are not all missing by accident


class Matching:
    """The table's places are its origins, followed by the destinations that are none of them."""

    def __init__(self, pairs: Pairs, points: IdIndex, sites: IdIndex | None, has_ids: bool) -> None:
        """Without `has_ids` the points are numbered by row, and the table may hold no others."""
        self._pairs, self._points, self._source = pairs, points, pairs.source
        self._orient(sites)
        same = np.full(len(pairs.destinations), -1)
        with suppress(InputError):  # ids that are ambiguous between the sides name no one place
            same = IdIndex(pairs.origins, "").find(pairs.destinations, "")
        self._shared, is_new = np.unique(same[same >= 0]), same < 0
        self._place_of = np.where(is_new, len(pairs.origins) + np.cumsum(is_new) - 1, same)
        sides = pairs.origins, pairs.destinations.filter(is_new)
        self._places = pa.concat_arrays(list(map(as_text, sides)))
        self._triangle = self._find_triangle()
        ids = self._places if self._triangle else pairs.origins
        self._point_of = np.full(len(self._places), -1)  # the row of each place among the points
        self._point_of[: len(ids)] = self._found(points, ids, pairs.labels[0], has_ids)

    def own_sites(self, point_ids: Ids) -> Ids:
        """The table's sites. Where they are just the points, they take their ids and order."""
        pairs = self._pairs
        ids, is_untyped = pairs.destinations, pairs.are_untyped[1]
        if self._triangle:
            ids, is_untyped = self._places, is_untyped or pairs.origins.type != pa.string()
        texts = as_text(ids).to_pylist()
        if len(distinct := dict.fromkeys(map(plain_id, texts))) < len(texts):
            ids = pa.array(distinct, pa.string())
        if pairs.is_wide and pairs.is_transposed:  # the header's totals are left out already
            ids = ids.filter([not names.is_summary(text) for text in as_text(ids).to_pylist()])
        if len(ids) == len(point_ids):
            with suppress(InputError):
                if (self._points.find(ids, "") >= 0).all():
                    return point_ids
        return np.sort(typed(ids, is_untyped))

    def batches(self, sites: IdIndex, has_ids: bool) -> Iterator[Batch]:
        """Positions of points and sites, with distances that are infinite where unreachable."""
        point_of, site_of = self._point_of, self._find_sites(sites, has_ids)
        own, num_given = np.full(len(self._places), np.nan), 0
        for batch in self._between_places():
            starts, ends, values = self._triangle.mirrored(batch) if self._triangle else batch
            is_blank, is_own = np.isnan(values), starts == ends
            own[starts[is_own & ~is_blank]] = values[is_own & ~is_blank]
            num_given += len(values) - int(is_blank.sum())
            rows, columns = point_of[starts], site_of[ends]
            is_kept = (rows >= 0) & (columns >= 0) & ~(is_own & is_blank)
            if not is_kept.all():
                rows, columns, values = rows[is_kept], columns[is_kept], values[is_kept]
            yield rows, columns, np.where(np.isnan(values), np.inf, values)
        shared = np.arange(len(own)) if self._triangle else self._shared
        ids = self._places.take(shared).to_pylist()
        is_sure = self._names_one_place(ids, own[shared], num_given)
        if symmetry.has_zero_diagonal(self._source, own[shared], ids, is_sure, num_given, len(own)):
            shared = shared[(point_of[shared] >= 0) & (site_of[shared] >= 0)]
            yield point_of[shared], site_of[shared], np.zeros(len(shared))

    def _between_places(self) -> Iterator[Batch]:
        for starts, ends, values in self._pairs.batches():
            yield starts, self._place_of[ends], values

    def _orient(self, sites: IdIndex | None) -> None:
        """Turn the table where only its other side can be the points."""
        pairs, points = self._pairs, self._points
        straight, turned = _count(points, pairs.origins), _count(points, pairs.destinations)
        if turned <= straight:
            fits = turned == len(points.texts) == len(pairs.destinations) < len(pairs.origins)
            if fits and sites is None and all(map(is_number, points.texts)):
                self._source.note("its sites have the points' ids, as if transposed.", "matrix")
            return
        has_sites = sites is not None and _count(sites, pairs.origins) == len(sites.texts)
        if not straight or (has_sites and turned == len(points.texts) > len(pairs.origins) + 1):
            pairs.transpose()
            self._source.note(
                f"it is transposed, with the points in {pairs.labels[0]} and the sites in "
                f"{pairs.labels[1]}. Each distance counts as the way from the point to the site."
            )
        elif turned > straight + 1:
            pairs.hint += (
                f" More of the points are in {pairs.labels[1]}: if the table is transposed, list "
                "its sites with --sites."
            )

    def _find_triangle(self) -> symmetry.Triangle | None:
        size = len(self._places)
        # A triangle without its diagonal lacks one place on each side, and a sparse one more.
        if 2 * len(self._shared) < max(2, size - 2) or size < 3:
            return None
        texts = self._places.to_pylist()
        header = np.full(size, -1)
        header[self._place_of] = np.arange(len(self._place_of))
        keys = [header, np.array(texts, object), typed(self._places, True)]
        with suppress(InputError):
            keys.append(self._points.find(self._places, ""))
        orders = [np.argsort(np.argsort(key, kind="stable")) for key in keys]
        is_sure = len(self._shared) == size and not symmetry.are_row_numbers(texts)
        if triangle := symmetry.find_triangle(self._between_places(), orders, is_sure):
            self._source.note(symmetry.MIRRORED)
        return triangle

    def _find_sites(self, sites: IdIndex, has_ids: bool) -> Indices:
        """(places,) the position of each among the sites, or -1."""
        pairs, site_of = self._pairs, np.full(len(self._places), -1)
        ids = self._places if self._triangle else pairs.destinations
        places = slice(None) if self._triangle else self._place_of
        site_of[places] = self._found(sites, ids, pairs.labels[1], has_ids)
        if len(absent := np.setdiff1d(np.arange(len(sites.texts)), site_of)):
            self._source.note(
                f"it has no distance to the sites {listed(sites.texts[i] for i in absent)}, so "
                "nobody can use them."
            )
        return site_of

    def _found(self, index: IdIndex, ids: pa.Array, label: str, has_ids: bool) -> Indices:
        """The table may hold more than was asked for. If it also lacks some, its ids are off."""
        where = f"{self._source.name}: {label}"
        found = index.find(ids, where)
        if (found < 0).any():
            extra = ids.filter(found < 0)
            lacking = np.setdiff1d(np.arange(len(index.texts)), found)
            if len(lacking) or not has_ids:
                lacks = f" It lacks {listed(index.texts[i] for i in lacking)}." * bool(len(lacking))
                by_row = " Without --id, they go by row from 0." * (not has_ids)
                raise InputError(f"{index.unknown(extra, where)}{lacks}{by_row}{self._pairs.hint}")
            self._source.note(
                f"{len(extra):,} of its {len(ids):,} ids in {label} are not among the "
                f"{index.kind}, and were left out: {listed(as_text(extra).to_pylist(), 3)}."
            )
        return found

    def _names_one_place(self, ids: list[str], own: np.ndarray, num_given: int) -> bool:
        """Whether an id on both sides is one place, and not two that are numbered alike."""
        pairs = self._pairs
        if self._triangle or len(ids) == len(self._places):
            return True
        if not np.isnan(own).all():
            return False
        num_others = len(pairs.origins) * len(pairs.destinations) - len(ids)
        is_chance = max(0.0, 1 - num_given / max(1, num_others)) ** len(ids) > _CHANCE
        is_square = len(ids) >= 0.9 * len(self._places)
        return is_square or not is_chance or not all(map(is_number, ids))


def _count(index: IdIndex, ids: pa.Array) -> int:
    """How many of the index's ids occur."""
    with suppress(InputError):
        return len(set(index.find(ids, "").tolist()) - {-1})
    return len(index.texts)  # the ambiguous id is refused later
