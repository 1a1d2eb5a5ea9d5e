"""Whether a certificate's radii are long enough, by the plain formula."""

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.base.clock import Clock
from fairclust.distances import Coordinates, Distances, Subset
from fairclust.distances.metric import is_metric
from fairclust.distances.trips import TripRule, lengths_of
from fairclust.model.problem import ProblemData


def short_radii(problem: ProblemData, radii: Floats, guess: float) -> Indices:
    """The points whose radius a plan could pass at less than the guess."""
    needed = guess * (1 - 1e-9)
    points = np.flatnonzero(radii != np.inf)
    own = problem.weights.max(axis=1).toarray()[points] * radii[points].clip(0) ** problem.p
    points = points.compress(~(own >= needed))
    if not len(points) or (among := _among_points(problem)) is None:
        return points
    forced = [
        (np.maximum(radii[points[place], None] - block, 0) ** problem.p @ problem.weights).max(
            axis=1
        )
        for place, block in among.blocks(points)
    ]
    return points.compress(~(np.concatenate(forced) >= needed))


def _among_points(problem: ProblemData) -> Distances | None:
    distances = lengths_of(problem.distances)
    if isinstance(distances, Coordinates):
        among = Coordinates(distances.points, distances.points, distances.metric)
        # Under a rule, all that is known is that points at one place have the same trip.
        return among if distances is problem.distances else TripRule(max_distance=0).over(among)
    if problem.site_of_point is None:
        return None
    square = Subset(distances, np.arange(distances.num_points), problem.site_of_point)
    return square if is_metric(square, Clock()) else None
