"""Coordinates in any projection, as longitude and latitude. Needs the extra geo."""

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from fairclust.base.arrays import Floats
from fairclust.base.errors import InputError
from fairclust.model.request import PLANE
from fairclust.reading.formats.source import DEGREES, Geometry, Source

_ASK = (
    "Name it with --crs, as in EPSG:27700, or EPSG:4326 for degrees; "
    f"--crs {PLANE} takes x and y as they are."
)
_BEYOND_AREA = 15.0  # degrees, by which a projection is used beyond the area that it is made for


def in_degrees(source: Source, geometry: Geometry, corners: Floats, flag: str | None) -> Floats:
    """A declared projection holds unless the coordinates belie it, and else the flag's."""
    x, y = corners[np.isfinite(corners).all(axis=1)].T
    may_be_degrees = bool(((np.abs(y) <= 90) & (x >= -180.001) & (x <= 360)).all())
    own = _parsed(geometry.crs, f"{source.name} declares") if geometry.crs else None
    named = _parsed(flag, "--crs names") if flag else None
    if flag and named is None:
        raise InputError(f"--crs names {flag!r}, which is no projection of the Earth's surface.")
    doubt = "declares no projection" if own is None else _doubt(own, may_be_degrees)
    if own is None and named is None and not geometry.is_declared and may_be_degrees:
        source.note(
            f"{source.names[geometry.column]!r} declares no projection, and was read as longitude "
            f"and latitude. --crs names another, or {PLANE} for plain x and y."
        )
        return corners
    if geometry.y is not None and doubt and named and named.is_projected and may_be_degrees:
        raise InputError(
            f"{source.name}: --crs names {named.name!r}, but its coordinates look like degrees. If "
            "they are, call their columns lon and lat."
        )
    crs = named if doubt else own
    if crs is None:
        raise InputError(f"{source.name} {doubt}. {_ASK}")
    if crs.is_geographic and not may_be_degrees:
        raise InputError(f"{source.name} {_doubt(crs, False)}. {_ASK}")
    if named and not named.equals(crs, ignore_axis_order=True):
        source.note(f"it declares the projection {crs.name!r}, which holds over --crs.")
    try:
        lon, lat = Transformer.from_crs(crs, DEGREES, always_xy=True).transform(*corners.T)
    except ProjError as error:
        raise InputError(
            f"{source.name}: {crs.name!r} cannot be turned into degrees: {error}"
        ) from None
    _check_area(source, crs, np.asarray(lon), np.asarray(lat))
    return np.column_stack([lon, lat])


def are_alike(first: str | None, second: str | None) -> bool:
    """Whether two declared projections may be one."""
    one, other = (_parsed(text, "A table declares") if text else None for text in (first, second))
    return one is None or other is None or bool(one.equals(other, ignore_axis_order=True))


def _parsed(text: str, subject: str) -> CRS | None:
    """None for a drawing's own grid, and for what a GeoPackage writes in place of no projection."""
    try:
        crs = CRS.from_user_input(text)
    except ProjError:
        raise InputError(
            f"{subject} the projection {text[:60]!r}, which is not known. EPSG:27700 is one."
        ) from None
    is_on_earth = crs.is_geographic or crs.is_projected
    return crs if is_on_earth and not crs.name.lower().startswith("undefined") else None


def _doubt(crs: CRS, may_be_degrees: bool) -> str | None:
    if crs.is_geographic and not may_be_degrees:
        return (
            f"has coordinates that are no longitude and latitude, as {crs.name!r} wants them. They "
            "may be swapped, or in a projection"
        )
    if crs.is_projected and may_be_degrees:
        return f"declares the projection {crs.name!r}, but its coordinates look like degrees"
    return None


def _check_area(source: Source, crs: CRS, lon: Floats, lat: Floats) -> None:
    if (area := crs.area_of_use) is None or not crs.is_projected:
        return
    with np.errstate(invalid="ignore"):
        width = (area.east - area.west) % 360 or 360
        is_within = (lon - area.west + _BEYOND_AREA) % 360 <= width + 2 * _BEYOND_AREA
    is_within &= (lat >= area.south - _BEYOND_AREA) & (lat <= area.north + _BEYOND_AREA)
    if not is_within.any():
        source.note(f"all places lie far from the area that {crs.name!r} is made for.", "places")
