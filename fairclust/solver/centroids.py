"""For `--method centroids`: move the centers of the plan, and of its baseline, off the sites."""

from operator import attrgetter

from scipy.sparse import csr_array

from fairclust.base.clock import Clock
from fairclust.distances import Coordinates
from fairclust.heuristics.fair_lloyd import fair_lloyd
from fairclust.model.problem import ProblemData
from fairclust.model.result import Result
from fairclust.solver.scoring import with_free_centers


def with_centroids(
    problem: ProblemData, fair: Result, blind: Result | None, clock: Clock
) -> tuple[Result, Result | None]:
    """The baseline is ordinary k-means. Neither plan is beaten by the other at its own aim."""
    fair = _moved(problem, fair, problem.weights, "fair_cost", clock)
    if blind is None:
        return fair, None
    total = csr_array((problem.weights @ problem.totals)[:, None])
    means = [_moved(problem, start, total, "overall_cost", clock) for start in (blind, fair)]
    blind = min(means, key=attrgetter("overall_cost"))
    return min(fair, blind, key=attrgetter("fair_cost")), blind


def _moved(
    problem: ProblemData, start: Result, weights: csr_array, aim: str, clock: Clock
) -> Result:
    """Lloyd's steps for the groups of `weights`. `aim` names the cost that they lower."""
    distances, axes = problem.distances, problem.axes
    assert isinstance(distances, Coordinates)
    assert axes is not None
    centers = (start.center_coordinates - axes.shift) / axes.spread
    centers, _ = fair_lloyd(distances.points, weights, centers, start.is_fixed, clock)
    # Rounding to the user's units can undo the gain.
    places = centers * axes.spread + axes.shift, start.center_coordinates
    return min((with_free_centers(start, problem, each) for each in places), key=attrgetter(aim))
