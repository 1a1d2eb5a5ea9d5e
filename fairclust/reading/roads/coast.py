"""The coastline, across which nobody walks. Its land is on the left, as in OpenStreetMap."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import KDTree

from fairclust.base.arrays import Flags, Floats, Indices
from fairclust.reading.roads.network import in_space

_PIER_KM = 0.1  # of water that a walk may end with, as where a road is drawn just off the shore
_STEP = 0.002  # degrees between the spots by which the nearest shore is found
_NUDGE = 1.1e-9, 0.7e-9  # degrees, so that no walk passes exactly through a corner
_MOST_SHORE_KM = 50.0  # that anyone walks round a bay
_MOST_SITES = 64  # to which a point near the water may walk straight


class Coast:
    """All places are vectors in space. An island is a closed ring, and all else is the mainland."""

    def __init__(self, shores: Floats) -> None:
        """From (segments, 2, 2) latitudes and longitudes."""
        import shapely

        self._west = shores[0, 0, 1] - 180  # so that the date line makes no difference
        self._ends = self._flat(in_space(shores.reshape(-1, 2))).reshape(-1, 2, 2) + _NUDGE
        self._tree = shapely.STRtree(lines := shapely.linestrings(self._ends))
        lines = shapely.segmentize(lines, _STEP)
        corners, owners = shapely.get_coordinates(lines, return_index=True)
        spots, numbers = np.unique(corners @ [1, 1j], return_inverse=True)
        steps = np.array([numbers[:-1], numbers[1:]])[:, owners[1:] == owners[:-1]]
        self._spots = KDTree(in_space(np.column_stack([spots.imag, spots.real + self._west])))
        sizes = np.linalg.norm(np.subtract(*self._spots.data[steps]), axis=1) + 1e-9
        self._graph = csr_array((sizes, tuple(steps)), (len(spots),) * 2)
        chains = connected_components(self._graph, directed=False)[1]
        is_open = np.isin(chains, chains[np.bincount(steps.ravel()) == 1])
        self._lands = np.where(is_open, 0, chains + 1)

    def lands(self, places: Floats) -> Indices:
        """The island that each is on, or off which it lies; 0 for the mainland."""
        return np.asarray(self._lands[self._spots.query(places)[1]])

    def round_about(self, starts: Floats, ends: Floats) -> Floats:
        """The km of each walk by way of the shore. Infinite where that does not lead there."""
        (out, first), (back, last) = map(self._spots.query, (starts, ends))
        ways = out + back
        for spot in np.unique(last):
            along = dijkstra(self._graph, False, spot, limit=_MOST_SHORE_KM)
            ways[last == spot] += along[first[last == spot]]
        return np.asarray(ways)

    def crosses(self, starts: Floats, ends: Floats) -> Flags:
        """Whether each walk leads over water. One that starts offshore may reach its own land."""
        import shapely

        a, b, is_wet = self._flat(starts), self._flat(ends), np.zeros(len(starts), np.bool_)
        walks, shores = self._tree.query(shapely.linestrings(np.stack([a, b], 1)), "intersects")
        first, last = self._ends[shores].transpose(1, 0, 2) @ [1, 1j]
        before, after = ((x[walks] @ [1, 1j] - first) * (last - first).conj() for x in (a, b))
        rest = np.linalg.norm(ends - starts, axis=1)[walks] * after.imag / (after - before).imag
        is_wet[walks[(before.imag > 0) & (rest > _PIER_KM)]] = True
        walks, counts = np.unique(walks, return_counts=True)
        is_wet[walks] |= (counts > 1) | (self.lands(starts[walks]) != self.lands(ends[walks]))
        return is_wet

    def dry_radii(self, points: Floats, sites: Floats, radii: Floats) -> Floats:
        """The radii of straight walks, each cut short of the first site across water."""
        shore = self._spots.query(points, distance_upper_bound=radii.max() + 1)[0] - 111 * _STEP
        radii, tree = radii.copy(), KDTree(sites)
        for own in np.array_split(near := np.flatnonzero(radii > shore), 1 + len(near) // 4096):
            gaps, nearest = tree.query(points[own], range(1, _MOST_SITES + 1))
            is_barred = (gaps <= radii[own, None]) & (gaps > shore[own, None]) & (gaps < np.inf)
            rows, ranks = np.nonzero(is_barred[:, :-1])
            is_barred[rows, ranks] = self.crosses(points[own[rows]], sites[nearest[rows, ranks]])
            first = gaps.min(axis=1, where=is_barred, initial=np.inf) * (1 - 1e-6)
            radii[own] = np.minimum(radii[own], first)
        return radii

    def _flat(self, places: Floats) -> Floats:
        x, y, z = places.T
        east = (np.degrees(np.arctan2(y, x)) - self._west) % 360
        return np.column_stack([east, np.degrees(np.arctan2(z, np.hypot(x, y)))])
