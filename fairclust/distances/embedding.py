"""Coordinates as the kernels take them."""

import numpy as np

from fairclust.base.arrays import Floats
from fairclust.distances import kernels

NORMS = {"manhattan": 1, "chebyshev": np.inf}  # the others are Euclidean, once embedded
_ROWS_AT_ONCE = 1 << 13


def embedded(coordinates: Floats, metric: str) -> Floats:
    """Places on the globe as unit vectors; other coordinates as they are."""
    if metric != "great_circle":
        return coordinates
    vectors = np.empty((len(coordinates), 3))
    for start in range(0, len(vectors), _ROWS_AT_ONCE):
        own = slice(start, start + _ROWS_AT_ONCE)
        lat, lon = np.radians(coordinates[own]).T
        radii, (x, y, z) = np.cos(lat), vectors[own].T
        x[:], y[:], z[:] = radii * np.cos(lon), radii * np.sin(lon), np.sin(lat)
    return vectors


def placed(vectors: Floats, metric: str) -> Floats:
    """The inverse of `embedded`. A vector of any length stands for its direction."""
    if metric != "great_circle":
        return vectors
    x, y, z = vectors.T
    return np.column_stack(
        [np.degrees(np.arctan2(*pair)) for pair in ((z, np.hypot(x, y)), (y, x))]
    )


def magnitude(values: Floats) -> Floats:
    """For each column, a power of two near its largest size. Dividing by it changes no digit."""
    return np.asarray(np.ldexp(0.5, np.frexp(np.abs(values).max(axis=0, initial=0))[1]))


def by_leaf(values: Floats) -> Floats:
    """(leaves, LEAF, ...) a copy, filled up with repeats of the last point."""
    padding = np.repeat(values[-1:], -len(values) % kernels.LEAF, axis=0)
    return np.concatenate([values, padding]).reshape(-1, kernels.LEAF, *values.shape[1:])
