"""Tables whose two sides name the same places: the diagonal, and a single triangle."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.base.errors import listed
from fairclust.reading.formats.source import Source

# From, to and distance. The distance is NaN where the cell is blank, and infinite for no route.
Batch = tuple[Indices, Indices, Floats]

_FEWEST_PAIRS = 3  # that show a triangle; fewer can be one-way streets
MIRRORED = (
    "it gives each pair once, so it was mirrored: a distance holds in both directions. To keep "
    "the ways one-way, give one of the ways back as Inf."
)


@dataclass(frozen=True, eq=False)
class Triangle:
    ranks: Indices | None  # the pairs run from lower to higher rank, where there is such an order

    def mirrored(self, batch: Batch) -> Batch:
        starts, ends, values = batch
        is_given = ~np.isnan(values)
        if self.ranks is not None:  # the other half may be filled with zeros
            is_given &= self.ranks[starts] <= self.ranks[ends]
        starts, ends, values = starts[is_given], ends[is_given], values[is_given]
        is_back = starts != ends
        starts, ends = np.append(starts, ends[is_back]), np.append(ends, starts[is_back])
        return starts, ends, np.append(values, values[is_back])


def are_row_numbers(ids: Sequence[str]) -> bool:
    """Such ids are often shared by points and sites that have nothing to do with each other."""
    return all(map(str.isdigit, ids)) and not {"0", "1"}.isdisjoint(ids)


def find_triangle(
    batches: Iterable[Batch], orders: Sequence[Indices], is_sure: bool
) -> Triangle | None:
    """Whether all pairs lie on one side under one of the (places,) ranks, or each is given once.

    `is_sure` says that both sides name the same places.
    Most tables show in their first batch that they are no triangle, and are not read further.
    """
    size = len(orders[0])
    sides = np.zeros((len(orders), 2, 2), np.int64)  # pairs above and below; zeros and others
    degrees, own = np.zeros(size, np.int64), np.full(size, np.nan)
    for starts, ends, values in batches:
        own[starts[starts == ends]] = values[starts == ends]
        is_given = ~np.isnan(values) & (starts != ends)
        starts, ends, is_positive = starts[is_given], ends[is_given], values[is_given] > 0
        few = slice(0, 20 * size)  # enough rows to meet a pair both ways
        for some in few, slice(None):
            a, b = starts[some][is_positive[some]], ends[some][is_positive[some]]
            if np.isin(a * size + b, b * size + a).any():
                return None
        degrees += np.bincount(starts, minlength=size) + np.bincount(ends, minlength=size)
        for counts, ranks in zip(sides, orders, strict=True):
            kinds = 2 * (ranks[starts] > ranks[ends]) + is_positive
            counts += np.bincount(kinds, minlength=4).reshape(2, 2)
    # Points and sites that are numbered alike can fall on one side by chance. They then have a
    # diagonal that is partial, or that is positive in a table with holes.
    is_complete, has_diagonal = (degrees == size - 1).all(), (own > 0).any()
    if not is_sure and (0 < np.isnan(own).sum() < size or (has_diagonal and not is_complete)):
        return None
    for (above, below), ranks in zip(sides, orders, strict=True):
        for half, other, order in (above, below, ranks), (below, above, -ranks):
            is_zero_filled = other[0] == size * (size - 1) // 2 and not has_diagonal
            if half[1] >= _FEWEST_PAIRS and not other[1] and (not other[0] or is_zero_filled):
                return Triangle(order)
    return Triangle(None) if size >= _FEWEST_PAIRS and is_complete else None


def has_zero_diagonal(
    source: Source, own: Floats, ids: list[str], is_sure: bool, num_given: int, num_places: int
) -> bool:
    """Whether the way from each place to itself is to be filled in as 0, with the notes.

    `own` has those ways for the ids that both sides share, NaN where none is given. `is_sure` says
    that such an id names one place, and not a point and a site that are numbered alike.
    The whole table has `num_given` cells that are not blank.
    """
    if not num_given and num_places > 1:  # a diagonal alone would pass for a table with holes
        return False
    blank, positive = np.flatnonzero(np.isnan(own)), np.flatnonzero(own > 0)
    if len(blank) == len(own) > 0:
        if is_sure:
            source.note("no place has a distance to itself, so that is taken to be 0.")
        else:
            source.note(
                f"{listed(ids, 3)} name both a point and a site, but no distance joins the two. "
                "If they are one place, give that distance as 0."
            )
        return is_sure
    if is_sure and len(blank):
        source.note(
            f"unlike the others, {listed(ids[i] for i in blank)} have no distance to themselves, "
            "so people there cannot use their own site. Give it as 0 if they can.",
            None if len(positive) else "matrix",
        )
    if is_sure and len(positive):
        source.note(
            f"the diagonal is not zero: {listed([ids[positive[0]]])} is {own[positive[0]]:g} from "
            "itself. Those distances count as they are."
        )
    return False
