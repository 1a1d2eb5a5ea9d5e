"""One guess of the radius, over a set of points that grows by those that a solution leaves out."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from fairclust.base.arrays import Floats, Indices, round_robin
from fairclust.base.clock import Clock
from fairclust.bounds.set_cover import CoverMatrix, Reach
from fairclust.branching.cover_nodes import CoverNodes
from fairclust.branching.tree import Tree
from fairclust.heuristics.cover_search import CoverSearch
from fairclust.model.instance import Instance
from fairclust.model.log import GuessStatus
from fairclust.proofs.reach import reach_scores, reach_shares
from fairclust.proofs.refutation import SOLVER_MARGIN
from fairclust.proofs.tree import TreeProof

ANY_RADIUS = float(np.finfo(np.float64).max)  # all pairs that are not unreachable


@dataclass(frozen=True, eq=False)
class RadiusTask:
    radius: float
    points: Indices  # the first rows
    centers: Indices  # to start from
    max_work: float
    stream: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class RadiusOutput:
    status: GuessStatus  # `unrefuted` if the centers reach all points within the radius
    centers: Indices  # the plan with the shortest longest trip on the way
    points: Indices  # the rows that mattered in the end
    proof: TreeProof | None  # its bound is the next distance beyond the radius
    span: tuple[float, float]  # of the radii that give the same rows


def first_points(instance: Instance, distances: Floats, random: np.random.Generator) -> Indices:
    """All of a small problem. Else the farthest by a plan's (points,) distances, and a sample."""
    params = instance.params.set_cover
    if instance.num_points <= params.whole_points:
        return np.arange(instance.num_points)
    count = params.first_points + params.points_per_center * instance.k
    return np.union1d(distances.argmax(), random.choice(instance.num_points, count))


def solve_radius(instance: Instance, task: RadiusTask, clock: Clock) -> RadiusOutput:
    guess = _Guess(instance, task, clock)
    for _ in range(instance.params.set_cover.max_rounds):
        if status := guess.advance():
            break
    return RadiusOutput(status or "stopped", guess.best, guess.points, guess.proof, guess.span)


class _Guess:
    def __init__(self, instance: Instance, task: RadiusTask, clock: Clock) -> None:
        self.instance, self.task, self.clock = instance, task, clock
        self._params = instance.params.set_cover
        self.best = self._centers = task.centers
        self.points = task.points
        self.proof: TreeProof | None = None
        self._least = np.inf, instance.num_points + 1
        self._random, self._work = np.random.default_rng(task.stream), 0.0
        self._reach = Reach(instance, task.radius)
        self._reach.add(task.points)
        self._num_new = self._params.new_points + self._params.new_per_center * instance.k

    @property
    def span(self) -> tuple[float, float]:
        return float(self._reach.last), float(self._reach.beyond)

    def advance(self) -> GuessStatus | None:
        """One round, from the cheapest means to the dearest. None if it ends with new rows."""
        instance, clock, most = self.instance, self.clock, self.task.max_work
        if clock.is_out or self._work > most:
            return "stopped"
        matrix, num_free = self._reach.reduced(), instance.k - len(instance.fixed)
        self.points, search = matrix.points, None
        turn = min(
            self._params.turn_work * (matrix.reaches.sum() + 1e3), self._params.turn_share * most
        )
        if matrix.reaches.any(axis=1).all():
            start = matrix.column_of[np.setdiff1d(self._centers, instance.fixed)]
            search = CoverSearch(
                matrix.reaches, start, num_free, self._random, self._params.entry_work
            )
            self._work += search.run(turn, clock)
            if search.is_cover:
                return self._try(matrix.sites[search.centers])
        nodes = CoverNodes(matrix, num_free, instance.params)
        if (root := nodes.relax((), clock)) is None:
            return "stopped"
        self._work += nodes.work
        if search and not root.is_refuted and self._reach.add(self._thinly_covered(matrix, root.y)):
            self._centers = matrix.sites[search.centers]
            return None
        return self._take_turns(matrix, nodes, search, turn)

    def _take_turns(
        self, matrix: CoverMatrix, nodes: CoverNodes, search: CoverSearch | None, turn: float
    ) -> GuessStatus | None:
        """The tree and the search take ever longer turns, since either can be far the quicker."""
        tree: Tree[None, Floats] = Tree([("", None)])
        clock, most = self.clock, self.task.max_work
        while True:
            before = nodes.work
            columns = self._explore(tree, nodes, before + turn + 1)
            self._work += nodes.work - before
            if columns is not None and len(columns) <= self.instance.k - len(self.instance.fixed):
                return self._try(matrix.sites[columns])
            if not tree.unexplored:
                return self._prove(nodes.proof(tree, self.instance, self.span[1]))
            if search is None or self._work > most or clock.is_out or columns is not None:
                return "stopped"
            self._work += search.run(self._params.search_share * turn, clock)
            if search.is_cover:
                return self._try(matrix.sites[search.centers])
            if nodes.work == before:  # the tree is as large as can be stored, or HiGHS has failed
                return "stopped"
            turn = max(min(2 * turn, (most - self._work) / 2), turn / 4)

    def _explore(self, tree: Tree[None, Floats], nodes: CoverNodes, most: float) -> Indices | None:
        """Until the tree is whole, or a node gives the columns of a cover."""
        while tree.unexplored and nodes.work < most and nodes.is_storable:
            if (result := tree.advance(nodes, self.clock)).is_stuck:
                return result.centers
        return None

    def _try(self, sites: Indices) -> GuessStatus | None:
        """A cover of the rows, on all points."""
        self._centers = np.union1d(sites, self.instance.fixed)
        labels, distances = self.instance.distances.nearest(self._centers)
        missed = np.flatnonzero(distances > self.task.radius)
        if (rank := (distances.max(), len(missed))) < self._least:
            self.best, self._least = self._centers, rank
        if not len(missed):
            return "unrefuted"
        # The farthest of a cluster lie side by side, so only one of those is taken.
        ranked = missed[np.argsort(-distances[missed], kind="stable")]
        farthest = ranked[np.unique(labels[ranked], return_index=True)[1]]
        drawn = self._random.permutation(missed)
        drawn = drawn[round_robin(labels[drawn])][: self._num_new - len(farthest)]
        return None if self._reach.add(np.append(farthest, drawn)) else "stopped"

    def _thinly_covered(self, matrix: CoverMatrix, y: Floats) -> Indices:
        support, coverage = np.flatnonzero(y > 0), np.zeros(self.instance.num_points)
        masses = np.append(y[support], np.ones(len(self.instance.fixed)))
        sites = np.append(matrix.sites[support], self.instance.fixed)
        for place, block in self.instance.distances.blocks(sites):
            coverage += masses[place] @ (block <= self.task.radius)
        thin = np.flatnonzero(coverage < self._params.least_coverage)
        luck = self._random.random(len(thin)) / (1 - coverage[thin]) ** 2
        return thin[np.argsort(luck)[: self._num_new]]

    def _prove(self, proof: TreeProof) -> GuessStatus:
        """Only a replay over all sites, in float64, refutes a guess."""
        instance, once = self.instance, np.ones(self.instance.num_sites, np.intp)
        scores_of = partial(reach_scores, reach_shares(instance.distances, proof.cuts, proof.bound))
        if (
            proof.open_leaf(scores_of, instance.k, instance.fixed, once, SOLVER_MARGIN / 4)
            is not None
        ):
            return "stopped"
        self.proof = proof
        return "refuted"
