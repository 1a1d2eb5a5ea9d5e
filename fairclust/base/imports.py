"""Imports that need an extra."""

from importlib.util import find_spec

from fairclust.base.errors import InputError

_GEO = ("pyogrio", "pyproj", "shapely")


def has_geo() -> bool:
    return all(map(find_spec, _GEO))


def require_geo(cause: str, *others: str) -> None:
    """`others` are libraries of the extra that only this cause needs."""
    if not has_geo() or not all(map(find_spec, others)):
        raise InputError(
            f"{cause}, which needs the extra geo. Install fairclust[geo], or run "
            f"`pip install {' '.join([*_GEO, *others])}`."
        )
