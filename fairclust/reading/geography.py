"""Latitudes and longitudes that cannot be meant, or are in doubt."""

import numpy as np

from fairclust.base.arrays import Flags, Floats, Indices
from fairclust.base.errors import InputError
from fairclust.distances.embedding import embedded
from fairclust.distances.kernels import EARTH_KM
from fairclust.reading import names, sentinels
from fairclust.reading.formats.source import Source
from fairclust.reading.numbers import in_rows, require

_OPEN_SEA = 4.0  # degrees around 0, 0 without land
_FAR, _VERY_FAR = 3.0, 30.0  # times the radius of the points
_FAR_KM, _VERY_FAR_KM = 20.0, 500.0  # which such a place must be away, too
_FEWEST = 3  # places that show a radius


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
        source.note(f"--lat names {lat_name!r} and --lon {lon_name!r}, as if swapped.", "places")


def failed_geocodes(source: Source, places: Floats, others: Floats) -> Flags:
    """The places at 0, 0, where the others show that none can be. Whole degrees may be a grid."""
    is_null = np.asarray((places == 0).all(axis=1) & (not sentinels.trusts_numbers(source)))
    if not is_null.any():
        return is_null
    others = others[np.isfinite(others).all(axis=1) & others.any(axis=1)]
    if (others == np.round(others)).all() or np.abs(others).max(axis=1).min() < _OPEN_SEA:
        return np.zeros_like(is_null)
    if len(others) < _FEWEST or ((others.min(axis=0) <= 0) & (others.max(axis=0) >= 0)).all():
        source.note(f"{null_island(is_null)}. Mend it, or remove the row.", "places")
        return np.zeros_like(is_null)
    return is_null


def check_features(source: Source, features: list[str], places: Floats) -> None:
    is_named = any(map(names.is_latitude, features)) and any(map(names.is_longitude, features))
    if is_named and len(features) == 2 and (null := failed_geocodes(source, places, places)).any():
        source.note(f"{null_island(null)}. Mend it, or remove the row.", "places")


def null_island(is_null: Flags) -> str:
    return f"the place {in_rows(np.flatnonzero(is_null))} is 0, 0, as after a failed geocoding"


def check_far(
    source: Source, where: Floats, rows: Indices, points: Floats | None, is_on_globe: bool = True
) -> None:
    """Doubt the rows that lie far from the points. Without those, the rows are the points."""
    if not len(places := where[rows]):
        return
    known = places if points is None else points
    middle = np.median(known, axis=0)[None]

    def away(some: Floats) -> Floats:
        if not is_on_globe:
            return np.asarray(np.linalg.norm(some - middle, axis=1))
        chords = embedded(some, "great_circle") - embedded(middle, "great_circle")
        return np.asarray(EARTH_KM * np.sqrt(np.einsum("ij,ij->i", chords, chords)))

    gaps = away(places)
    radius = _radius(gaps if points is None else away(points))
    far = np.flatnonzero(gaps > max(_FAR * radius, _FAR_KM * is_on_globe))
    slips = {"with its two coordinates swapped": places[far, ::-1]}
    for axis, signs in ({"latitude": [-1, 1], "longitude": [1, -1]} if is_on_globe else {}).items():
        slips[f"with the other sign of its {axis}"] = places[far] * signs
    for slip, mended in slips.items():
        # A few points may cover less ground than their sites do.
        is_slip = away(mended) <= np.maximum(1.5 * radius, gaps[far] / _VERY_FAR)
        if is_slip.any() and (is_on_globe or (is_slip.sum() == len(rows) and radius > 0)):
            fault = f"lies far from the points, and among them {slip}. Mend it."
            return source.note(f"the place {in_rows(rows[far[is_slip]])} {fault}", "places")
    is_lost = gaps > max(_VERY_FAR * radius, _VERY_FAR_KM)
    # A single site that is far away is merely never chosen.
    is_plain = is_lost.all() if points is not None else is_lost.any() and len(rows) > _FEWEST + 1
    if is_on_globe and is_plain and len(known) >= _FEWEST and not sentinels.trusts_numbers(source):
        fault = f"lies far from the points, by {gaps[is_lost].min():,.0f} km or more. Check it."
        source.note(f"the place {in_rows(rows[is_lost])} {fault}", "places")


def _radius(gaps: Floats) -> float:
    """Of the points around their middle, without up to a third that lie well beyond the rest."""
    outer = np.sort(gaps)[max(_FEWEST, 2 * len(gaps) // 3) - 1 :]
    breaks = np.flatnonzero((outer[1:] > _FAR * outer[:-1]) & (outer[1:] > _FAR_KM))
    return float(outer[breaks[0]] if len(breaks) else gaps.max())
