"""Some points and sites of an instance: all that a region's task gets to see."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats, Indices
from fairclust.distances import Coordinates
from fairclust.distances.trips import TripRule, coordinates_of, rule_of
from fairclust.model.instance import Instance
from fairclust.params import SolverParams


@dataclass(frozen=True, eq=False)
class Part:
    points: Indices  # sorted
    sites: Indices  # sorted


@dataclass(frozen=True, eq=False)
class Rows:
    """Of the table of points, or of sites. They can be stored and read in pieces."""

    places: Floats  # (rows, axes)
    weights: csr_array  # (rows, groups); a site has none

    def take(self, rows: Indices | slice) -> "Rows":
        return Rows(self.places[rows], self.weights[rows])


@dataclass(frozen=True, eq=False)
class Frame:
    """What an instance has besides its rows."""

    metric: str
    rule: TripRule
    k: int
    p: float
    fixed: Indices
    params: SolverParams

    def filled(self, part: Part, points: Rows, sites: Rows) -> Instance:
        """The part as an instance. Its `k` is the whole's, until a task sets its own."""
        distances = self.rule.over(Coordinates(points.places, sites.places, self.metric, True))
        fixed, copies = np.flatnonzero(np.isin(part.sites, self.fixed)), np.ones_like(part.sites)
        return Instance(
            distances, points.weights, self.k, self.p, fixed, copies, None, None, self.params
        )


def taken_apart(instance: Instance) -> tuple[Frame, Rows, Rows]:
    """The frame, the points and the sites of an instance with coordinates."""
    lengths, rule = coordinates_of(instance.distances), rule_of(instance.distances)
    frame = Frame(lengths.metric, rule, instance.k, instance.p, instance.fixed, instance.params)
    none = csr_array((instance.num_sites, 0))
    return frame, Rows(lengths.points, instance.weights), Rows(lengths.sites, none)


def part_of(instance: Instance, part: Part) -> Instance:
    frame, points, sites = taken_apart(instance)
    return frame.filled(part, points.take(part.points), sites.take(part.sites))
