"""All the sites of a problem: the candidates, thinned if they are the points, and the open ones."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from fairclust.base.arrays import Flags, Floats, Ids, Indices, Objects
from fairclust.base.errors import InputError, listed
from fairclust.distances.embedding import embedded
from fairclust.distances.kernels import EARTH_KM
from fairclust.model.request import ProblemSpec
from fairclust.model.units import in_unit
from fairclust.reading.ids import IdIndex
from fairclust.reading.points import Points
from fairclust.reading.site_columns import SiteTraits
from fairclust.reading.sites import Sites

OPEN_PREFIX = "existing-"
_SAME_PLACE_KM = 0.2  # by which two offices' geocodes of one building can differ
_MOST_SQUARES = 2.0**52  # along an axis, which float64 still counts


def spaced(points: Points, spec: ProblemSpec) -> Sites:
    """The point with the most demand in each square; of equals, the one nearest to its middle.

    Open and required sites stay, whatever their demand.
    """
    assert spec.site_spacing is not None
    size = in_unit(spec.site_spacing, "km" * points.is_on_globe, "--site-spacing")
    with np.errstate(over="ignore", invalid="ignore"):
        steps = points.coordinates / size
        if points.is_on_globe:  # each band of latitude has squares of its own width in degrees
            steps *= np.radians(EARTH_KM)
            latitudes = np.radians((np.floor(steps[:, 0]) + 0.5) * size / np.radians(EARTH_KM))
            steps[:, 1] = np.radians(points.coordinates[:, 1] % 360) * EARTH_KM / size
            steps[:, 1] *= np.cos(latitudes).clip(0)
    if not np.abs(steps).max() < _MOST_SQUARES:
        raise InputError("--site-spacing is too small to tell its squares apart. Leave it out.")
    squares = np.floor(steps)
    off_middle = ((steps - squares - 0.5) ** 2).sum(axis=1)
    order = np.lexsort((off_middle, -points.demand, *squares.T))
    is_kept, sites = np.zeros(len(order), np.bool_), Sites.at(points)
    is_kept[order[np.diff(squares[order], axis=0, prepend=np.nan).any(axis=1)]] = True
    is_kept[open_sites(sites, spec)] = True
    if named := [*spec.require, *spec.exclude]:  # the others may be those of --existing
        rows = IdIndex(sites.ids, "points").find(pa.array(named), "--require")
        is_kept[rows[rows >= 0]] = True
    return sites.of(np.flatnonzero(is_kept))


def open_sites(sites: Sites, spec: ProblemSpec) -> Indices:
    """Sorted positions."""
    marked = np.flatnonzero([] if sites.traits.is_open is None else sites.traits.is_open)
    if not spec.fixed:
        return marked
    return np.union1d(marked, IdIndex(sites.ids, "candidate sites").named(spec.fixed, "--fixed"))


def with_open_sites(
    candidates: Sites, existing: Sites, points: Points, by_id: bool, notes: list[str]
) -> Sites:
    """An open site with a candidate's id and place is that candidate. The others come last.

    `by_id` says that the ids alone count, as where distances are supplied.
    """
    same = np.full(len(existing.ids), -1)
    if existing.has_ids:
        same = IdIndex(candidates.ids, "candidate sites").find(
            pa.array(existing.ids), existing.table
        )
    is_shared = same >= 0
    is_apart = np.zeros(len(same), np.bool_)
    if not by_id:
        assert candidates.coordinates is not None
        assert existing.coordinates is not None
        is_apart = is_shared & _are_apart(
            existing.coordinates, candidates.coordinates[same], points
        )
    ids = existing.ids
    if is_apart.any() or not existing.has_ids:
        ids = np.array([OPEN_PREFIX + text for text in IdIndex(ids, "").texts], object)
    if is_apart.any():
        notes.append(
            f"{existing.table}: {listed(existing.ids[is_apart])} are also the ids of candidates at "
            f"other places, so the ids of its sites get the prefix {OPEN_PREFIX!r}."
        )
    new = np.flatnonzero(~is_shared | is_apart)
    positions = same.copy()
    positions[new] = len(candidates.ids) + np.arange(len(new))
    if candidates.traits.capacities is None and existing.traits.capacities is not None:
        limitless = replace(candidates.traits, capacities=np.full(len(candidates.ids), np.inf))
        candidates = replace(candidates, traits=limitless)
        notes.append(f"Only {existing.table} has capacities, so a new center has no limit.")
    all_ids = _joined_ids(candidates.ids, ids[new], existing.table)
    return _overlaid(candidates, existing, positions, all_ids)


def _are_apart(first: Floats, second: Floats, points: Points) -> Flags:
    if not points.is_on_globe:
        return np.asarray(~np.isclose(first, second, 1e-6, 0).all(axis=1))
    chords = embedded(first, "great_circle") - embedded(second, "great_circle")
    return np.asarray(EARTH_KM * np.linalg.norm(chords, axis=1) > _SAME_PLACE_KM)


def _joined_ids(first: Ids, second: Ids, table: str) -> Ids:
    """They become text, unless both are of one type."""
    if not len(second):
        return first
    if first.ndim == 1 and pa.array(first[:1]).type == pa.array(second[:1]).type:
        joined = np.concatenate([first, second])
    else:
        joined = np.array([*IdIndex(first, "").texts, *IdIndex(second, "").texts], object)
    if repeated := set(joined[len(first) :].tolist()).intersection(joined[: len(first)].tolist()):
        raise InputError(
            f"{table}: its sites would be {listed(sorted(repeated))}, which are candidates' ids. "
            "Give it ids of its own, and name their column with --site-id."
        )
    return joined


def _overlaid(candidates: Sites, existing: Sites, positions: Indices, ids: Ids) -> Sites:
    """What the table of open sites says of a site holds over what that of the candidates does."""

    def both(first: Floats | Objects | None, second: Floats | Objects | None) -> Any:
        if (some := first if second is None else second) is None:
            return None
        values = np.full((len(ids), *some.shape[1:]), None if some.dtype == object else np.nan)
        if first is not None:
            values[: len(first)] = first
        if second is not None:
            cells = second.astype(bool) if second.dtype == object else ~np.isnan(second)
            is_given = cells.reshape(len(second), -1).all(axis=1)
            values[positions[is_given]] = second[is_given]
        return values

    is_open = np.zeros(len(ids), np.bool_)
    if candidates.traits.is_open is not None:
        is_open[: len(candidates.ids)] = candidates.traits.is_open
    is_open[positions] = True
    own, others = candidates.traits, existing.traits
    kept = "names", "capacities", "costs", "kinds", "areas"
    merged = {name: both(getattr(own, name), getattr(others, name)) for name in kept}
    merged |= {"is_open": is_open, "kind_column": own.kind_column or others.kind_column}
    traits = SiteTraits(**merged)
    has_places = candidates.coordinates is not None and candidates.coordinates.size
    where = both(candidates.coordinates if has_places else None, existing.coordinates)
    has_geometry = candidates.has_geometry or existing.has_geometry
    return replace(candidates, ids=ids, coordinates=where, traits=traits, has_geometry=has_geometry)
