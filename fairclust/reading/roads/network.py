"""Roads as straight segments between vertices, whichever file they are from."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from fairclust.base.arrays import Flags, Floats, Indices
from fairclust.base.errors import InputError
from fairclust.base.lazy import lazy
from fairclust.base.machine import available_memory
from fairclust.distances.embedding import embedded
from fairclust.distances.kernels import EARTH_KM
from fairclust.distances.roads.searches import Nodes

MAX_SEGMENTS = 20_000_000
_SEGMENT_BYTES = 300  # at the peak of reading, where a grid of streets took 245
NOT_DRAWN = 255


@dataclass(frozen=True, eq=False)
class Network:
    """The segments of one line follow each other."""

    places: Floats  # (vertices, 2) latitude and longitude
    ends: Nodes  # (segments, 2)
    costs: Floats  # (segments, 2) forwards and back; infinite where that is not allowed
    has_access: Flags  # (segments,) whether one may step onto it anywhere
    ranks: NDArray[np.uint8]  # (segments,) for the map, from 0 for the most important
    is_osm: bool  # whether OpenStreetMap is to be credited
    classes: tuple[str, ...]  # that its lines have
    shores: Floats  # (segments, 2, 2) the coastline, as latitudes and longitudes
    notes: tuple[str, ...] = ()
    towns: tuple[tuple[str, float, float], ...] = ()  # each one's name, latitude and longitude

    @lazy
    def vectors(self) -> Floats:
        return in_space(self.places)

    @lazy
    def lengths(self) -> Floats:
        return lengths_between(self.vectors, self.ends)

    @lazy
    def parts(self) -> Indices:
        """(vertices,) a label that those share between which one can travel both ways."""
        arcs = np.vstack([self.ends, self.ends[:, ::-1]])[np.isfinite(self.costs).T.ravel()]
        graph = csr_array((np.ones(len(arcs), np.bool_), tuple(arcs.T)), (len(self.places),) * 2)
        return np.asarray(connected_components(graph, connection="strong")[1], np.intp)


def in_space(places: Floats) -> Floats:
    """(places, 3) in km from the middle of the Earth, where the date line makes no difference."""
    return EARTH_KM * embedded(places, "great_circle")


def lengths_between(vectors: Floats, ends: Nodes) -> Floats:
    """In km along the surface."""
    squares = sum((axis[ends[:, 0]] - axis[ends[:, 1]]) ** 2 for axis in vectors.T)
    return np.asarray(2 * EARTH_KM * np.arcsin((np.sqrt(squares) / (2 * EARTH_KM)).clip(max=1)))


def minutes_at(speeds: Floats, lengths: Floats) -> Floats:
    """(segments, 2) from km/h in each direction, of which 0 closes one."""
    minutes = np.full(speeds.shape, np.inf)
    return np.asarray(np.divide(60 * lengths[:, None], speeds, minutes, where=speeds > 0))


def most_segments() -> int:
    return min(MAX_SEGMENTS, available_memory() // _SEGMENT_BYTES)


def too_large(name: str, most: int) -> InputError:
    limit = "which is the limit" if most == MAX_SEGMENTS else "and no more fit the free memory"
    return InputError(
        f"{name} has over {most:,} segments of road, {limit}. Cut it down to your area, as "
        "`osmium extract` or a GIS does."
    )
