"""What a result keeps for its report and its exports. No cost or bound rests on it."""

from dataclasses import dataclass, replace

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
class AreaDetails:
    """The polygons of `--areas` that hold points. Format 3 has only their outlines."""

    outlines: Objects  # (areas,) simplified, as WKB; None where there are too many to draw
    rows: Indices | None = None  # (areas,) in the user's file, ascending
    names: Objects | None = None  # (areas,) text or None
    of_points: Indices | None = None  # (points,) positions among the areas, or -1


@dataclass(frozen=True, eq=False)
class PointDetails:
    demand: Floats  # (points,) the weight, else the sum of the groups' columns, else 1
    by_group: csr_array  # (points, groups) demand, before `cost="mean"` divides it
    names: Objects | None = None  # (points,) text or None
    outlines: Objects | None = None  # (points,) simplified polygons as WKB, or None
    areas: AreaDetails | None = None
    roads: RoadLines | None = None

    def of(self, rows: Indices) -> "PointDetails":
        names, outlines = (x if x is None else x[rows] for x in (self.names, self.outlines))
        if (areas := self.areas) is not None and areas.of_points is not None:
            areas = replace(areas, of_points=areas.of_points[rows])
        by_group = csr_array(self.by_group[rows])
        return PointDetails(self.demand[rows], by_group, names, outlines, areas, self.roads)


@dataclass(frozen=True, eq=False)
class Siting:
    """A plan's centers and trips. The fields are those of a result."""

    centers: Ids
    center_indices: Indices
    center_names: Objects | None
    center_coordinates: Floats
    labels: Indices
    distances: Floats
    center_places: Objects | None = None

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
            None if self.center_places is None else self.center_places[centers],
        )
