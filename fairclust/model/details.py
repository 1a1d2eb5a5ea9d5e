"""What a result keeps for its report and its exports. No cost or bound rests on it."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats, Ids, Indices, Objects


@dataclass(frozen=True, eq=False)
class RoadLines:
    """The roads that a map draws."""

    places: Floats  # (corners, 2) latitude and longitude
    lines: Indices  # (corners,) each one's line, ascending
    ranks: Indices  # (corners,) of its line, from 0 for the most important
    is_osm: bool  # whether OpenStreetMap is to be credited


@dataclass(frozen=True, eq=False)
class PointDetails:
    demand: Floats  # (points,) the weight, else the sum of the groups' columns, else 1
    by_group: csr_array  # (points, groups) demand, before `cost="mean"` divides it
    names: Objects | None = None  # (points,) text or None
    outlines: Objects | None = None  # (points,) simplified polygons as WKB, or None
    areas: Objects | None = None  # the simplified polygons of `--areas` that hold points, as WKB
    roads: RoadLines | None = None


@dataclass(frozen=True, eq=False)
class Siting:
    """A plan's centers and trips. The fields are those of a result."""

    centers: Ids
    center_indices: Indices
    center_names: Objects | None
    center_coordinates: Floats
    labels: Indices
    distances: Floats

    def of(self, centers: Indices) -> "Siting":
        """Some of the centers, by position. The points of the others get the label -1."""
        positions = np.full(len(self.centers) + 1, -1)
        positions[centers] = np.arange(len(centers))
        return Siting(
            self.centers[centers],
            self.center_indices[centers],
            None if self.center_names is None else self.center_names[centers],
            self.center_coordinates[centers],
            positions[self.labels],
            self.distances,
        )
