"""Latitudes and longitudes that cannot be meant."""

import numpy as np

from fairclust.base.arrays import Flags, Floats, Indices
from fairclust.base.errors import InputError
from fairclust.reading import names, sentinels
from fairclust.reading.formats.source import Source
from fairclust.reading.numbers import in_rows, require

_OPEN_SEA = 4.0  # degrees around 0, 0 without land
_FAR = 3.0  # times the extent of the points, beyond which a place is not among them
_VERY_FAR = 30.0
_BULK = (10, 90)  # the percentiles that give the extent, where some points may be wrong
_FEWEST = 3  # places that show an extent


def check_degrees(source: Source, coordinates: dict[str, Floats]) -> None:
    if len(coordinates) != 2:
        raise InputError(f"{source.name}: --lat and --lon must name two columns of plain numbers.")
    (lat_name, lat), (lon_name, lon) = coordinates.items()
    hint = "--lat and --lon may be swapped. Both are in degrees."
    if np.nanmax(np.abs(lat)) > 360:
        hint = "For projected coordinates, name their projection with --crs."
    require(source, lat_name, ~(np.abs(lat) > 90), "a latitude beyond ±90", hint)
    require(source, lon_name, ~((lon < -180) | (lon > 360)), "a longitude beyond −180 to 360", hint)
    if names.is_longitude(lat_name) and names.is_latitude(lon_name):
        source.note(f"--lat names {lat_name!r} and --lon names {lon_name!r}. They may be swapped.")


def failed_geocodes(source: Source, places: Floats, others: Floats) -> Flags:
    """The places at 0, 0, where the others show that none can be. In doubt, only a note."""
    is_null = np.asarray((places == 0).all(axis=1) & (not sentinels.trusts_numbers(source)))
    if not is_null.any():
        return is_null
    others = others[np.isfinite(others).all(axis=1) & others.any(axis=1)]
    if not len(others) or np.abs(others).max(axis=1).min() < _OPEN_SEA:
        return np.zeros_like(is_null)
    is_around = ((others.min(axis=0) <= 0) & (others.max(axis=0) >= 0)).all()
    if is_around or len(others) < _FEWEST or (others == np.round(others)).all():
        source.note(f"{null_island(is_null)}. It counts as a place.")
        return np.zeros_like(is_null)
    return is_null


def check_features(source: Source, features: list[str], places: Floats) -> None:
    """Degrees that serve as plain features are the user's to judge, so 0, 0 gets only a note."""
    is_named = any(map(names.is_latitude, features)) and any(map(names.is_longitude, features))
    if is_named and len(features) == 2 and (null := failed_geocodes(source, places, places)).any():
        source.note(f"{null_island(null)}. It counts as a place.")


def null_island(is_null: Flags) -> str:
    return f"the place {in_rows(np.flatnonzero(is_null))} is 0, 0, as after a failed geocoding"


def check_swapped_rows(source: Source, places: Floats) -> None:
    """Point out rows that lie far from the rest, and among them once swapped."""
    known = places[np.isfinite(places).all(axis=1)]
    if len(known) > _FEWEST:
        low, high = np.percentile(known, _BULK, axis=0, method="nearest")
        is_swapped = (_apart(places, low, high) > _FAR) & (_apart(places[:, ::-1], low, high) <= 1)
        if is_swapped.any():
            source.note(
                f"the place {in_rows(np.flatnonzero(is_swapped))} lies far from the others, and "
                "among them if latitude and longitude are swapped. Check it."
            )


def check_swapped_sites(
    source: Source, where: Floats, kept: Indices, points: Floats, is_certain: bool
) -> None:
    """Sites that lie apart from the points, and among them once their two axes are swapped."""
    if not len(kept := kept[np.isfinite(where[kept]).all(axis=1)]):
        return
    sites = where[kept]
    low, high = points.min(axis=0), points.max(axis=0)
    straight, swapped = _apart(sites, low, high), _apart(sites[:, ::-1], low, high)
    # A few points may cover less ground than their sites do.
    is_plain = is_certain & (straight > _VERY_FAR * np.maximum(swapped, 1))
    is_swapped = is_plain | ((swapped <= 1) & (straight > _FAR * swapped) & (straight > 0))
    fault = "lie apart from the points, and among them if the two coordinates are swapped"
    if is_certain and len(points) >= _FEWEST and (is_swapped & (straight > _FAR)).all():
        raise InputError(f"{source.name}: the sites {fault}. Swap them in the table that is wrong.")
    if not is_swapped.all():
        is_swapped &= straight > _FAR
    if is_swapped.any() and (len(points) >= _FEWEST or is_plain.any()):
        source.note(f"the sites {in_rows(kept[is_swapped])} {fault}. Check them.")
    elif is_certain and len(points) >= _FEWEST and (straight > _VERY_FAR).all():
        source.note("all its sites lie far from the points. Check their projection and signs.")


def _apart(places: Floats, low: Floats, high: Floats) -> Floats:
    """How far each place is from a box, in units of the box's longer side."""
    beyond, side = np.zeros(len(places)), (high - low).max()
    for values, least, most in zip(places.T, low, high, strict=True):
        np.maximum(beyond, np.maximum(least - values, values - most), out=beyond)
    return np.asarray(beyond / side if side > 0 else np.zeros(len(places)))
