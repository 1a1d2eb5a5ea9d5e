"""Imports that are faster, for the processes that fairclust owns, or that need an extra."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from fairclust.base.errors import InputError


@contextmanager
def without_collection() -> Iterator[None]:
    """Garbage collections take up to a third of the time of large imports, and find nothing."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def has_geo() -> bool:
    return all(map(find_spec, ("pyogrio", "pyproj", "shapely")))


def require_geo(cause: str) -> None:
    if not has_geo():
        raise InputError(
            f"{cause}, which needs the extra geo. Install fairclust[geo], or run "
            "`pip install pyogrio pyproj shapely`."
        )
