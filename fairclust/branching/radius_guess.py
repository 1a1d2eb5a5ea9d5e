"""One guess of the radius, over a set of points that grows by those that a solution leaves out."""

from dataclasses import dataclass, replace

import numpy as np

from fairclust.base.arrays import Floats, Indices, round_robin
from fairclust.base.clock import Clock
from fairclust.bounds.set_cover import CoverMatrix, Reach, worst_of_each
from fairclust.bounds.work import solve_work
from fairclust.branching.core_rounds import CoreRounds
from fairclust.branching.cover_nodes import CoverNodes
from fairclust.branching.tree import Tree
from fairclust.distances.trips import lengths_of
from fairclust.heuristics.cover_search import CoverSearch
from fairclust.model.instance import Instance
from fairclust.model.log import GuessStatus
from fairclust.proofs.reach import reach_cuts, reach_shares
from fairclust.proofs.refutation import SOLVER_MARGIN
from fairclust.proofs.tree import TreeProof

_TURN_WORK = 1000  # of the first turn, for each entry of the matrix
_SEARCH_SHARE = 0.6  # of a turn of the tree
_PIVOTS_PER_ROW = 2  # that a simplex solve is taken to need

ANY_RADIUS = float(np.finfo(np.float64).max)  # all pairs that are not unreachable


@dataclass(frozen=True, eq=False)
class RadiusTask:
    radius: float
    points: Indices  # the first rows
    centers: Indices  # to start from
    max_work: float
    stream: tuple[int, ...]
    # A first-order guess spares the work for what it does not seek.
    seeks_cover: bool = True
    seeks_proof: bool = True


@dataclass(frozen=True, eq=False)
class RadiusOutput:
    status: GuessStatus  # `unrefuted` if the centers reach all points within the radius
    centers: Indices  # the plan with the shortest longest trip on the way
    points: Indices  # the rows that mattered in the end
    proof: TreeProof | None  # its bound is the next distance beyond the radius
    span: tuple[float, float]  # of the radii that give the same rows
    work: float = 0.0
    is_first_order: bool = False  # whether the guess had too many rows for a tree
    larger_cover: Indices | None = None  # with more than k centers, if one was found on the way


def first_points(instance: Instance, centers: Indices, random: np.random.Generator) -> Indices:
    """All of a small problem. Else each center's farthest point, and a sample of its others."""
    params, points = instance.params, np.arange(instance.num_points)
    if instance.num_points <= params.whole_cover_points:
        return points
    count = params.first_cover_rows + params.first_cover_rows_per_center * instance.num_free
    return _spread(points, *lengths_of(instance.distances).nearest(centers), count, random)


def _spread(
    points: Indices, labels: Indices, distances: Floats, count: int, random: np.random.Generator
) -> Indices:
    """The farthest of a cluster lie side by side, so one of those is taken, and others by lot."""
    farthest, drawn = worst_of_each(labels, distances), random.permutation(len(points))
    drawn = drawn[round_robin(labels[drawn])][: max(count - len(farthest), 0)]
    return points[np.union1d(farthest, drawn)]


def solve_radius(instance: Instance, task: RadiusTask, clock: Clock) -> RadiusOutput:
    if task.radius >= (ceiling := instance.distances.ceiling):  # any center then reaches everyone
        centers = task.centers if len(task.centers) else np.zeros(1, np.intp)
        return RadiusOutput("unrefuted", centers, task.points, None, (ceiling, np.inf))
    guess = _Guess(instance, task, clock)
    for _ in range(instance.params.cover_rounds):
        if status := guess.advance():
            break
    return guess.output(status or "stopped")


class _Guess:
    def __init__(self, instance: Instance, task: RadiusTask, clock: Clock) -> None:
        self.instance, self.task, self.clock = instance, task, clock
        self._params = instance.params
        self.best = self._centers = task.centers
        self.points = task.points
        self.proof: TreeProof | None = None
        self._least = np.inf, instance.num_points + 1
        self._random, self._work = np.random.default_rng(task.stream), 0.0
        self._reach = Reach(instance, task.radius)
        self._reach.add(task.points)
        self._num_new = (
            self._params.new_cover_rows + self._params.new_cover_rows_per_center * instance.num_free
        )
        self._rounds: CoreRounds | None = None

    def output(self, status: GuessStatus) -> RadiusOutput:
        span, work = (self._reach.last, self._reach.beyond), self._work + self._reach.work
        output = RadiusOutput(status, self.best, self.points, self.proof, span, work)
        if self._rounds is None:
            return output
        larger = None if status == "unrefuted" else self._rounds.cover
        return replace(output, is_first_order=True, larger_cover=larger)

    def advance(self) -> GuessStatus | None:
        """One round, from the cheapest means to the dearest. None if it ends with new rows."""
        instance, clock, most = self.instance, self.clock, self.task.max_work
        if clock.is_out or self._work > most:
            return "stopped"
        matrix, num_free = self._reach.reduced(), instance.num_free
        self.points, search = matrix.points, None
        if self._has_many_rows(matrix):
            return self._take_core_rounds(matrix)
        turn = min(_TURN_WORK * (matrix.reaches.nnz + 1e3), self._params.cover_turn_share * most)
        if not matrix.has_empty_row:
            start = matrix.column_of[np.setdiff1d(self._centers, instance.fixed)]
            search = CoverSearch(matrix, start, num_free, self._random, self._params.far_centers)
            self._work += search.run(turn, clock)
            if search.is_cover:
                return self._try(matrix.sites[search.centers])
        return self._take_turns(matrix, CoverNodes(matrix, num_free), search, turn)

    def _has_many_rows(self, matrix: CoverMatrix) -> bool:
        params, num_rows = self._params, len(matrix.points)
        work = solve_work(matrix.reaches.nnz, _PIVOTS_PER_ROW * num_rows)
        return (
            num_rows > params.many_cover_rows and work > params.simplex_share * self.task.max_work
        )

    def _take_core_rounds(self, matrix: CoverMatrix) -> GuessStatus:
        instance, task = self.instance, self.task
        rounds = self._rounds = CoreRounds(instance, self._reach, self._centers, self._random)
        most = task.max_work - self._work
        rounds.run(matrix, most, self.clock, task.seeks_cover, task.seeks_proof)
        self.points, self._work = rounds.points, self._work + rounds.work
        if rounds.is_refuted and task.seeks_proof:
            bound, used = self._reach.beyond, np.flatnonzero(rounds.duals)
            cuts = reach_cuts(instance.weights, used, bound)
            proof = TreeProof.of_cuts(bound, cuts, rounds.duals[used])
            return self._prove(replace(proof, kind="tree"))
        if rounds.cover is None or len(rounds.cover) > instance.k:
            return "stopped"
        return self._try(rounds.cover) or "stopped"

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
            if columns is not None and len(columns) <= self.instance.num_free:
                return self._try(matrix.sites[columns])
            if not tree.unexplored:
                return self._prove(nodes.proof(tree, self.instance, self._reach.beyond))
            if search is None or self._work > most or clock.is_out or columns is not None:
                return "stopped"
            self._work += search.run(_SEARCH_SHARE * turn, clock)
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
        _, distances = self.instance.distances.nearest(self._centers)
        missed = np.flatnonzero(distances > self.task.radius)
        if (rank := (distances.max(), len(missed))) < self._least:
            self.best, self._least = self._centers, rank
        if not len(missed):
            return "unrefuted"
        around = lengths_of(self.instance.distances).of_points(missed).nearest(self._centers)
        points = _spread(missed, *around, self._num_new, self._random)
        return None if self._reach.add(points) else "stopped"

    def _prove(self, proof: TreeProof) -> GuessStatus:
        """Only a replay over all sites, in float64, refutes a guess."""
        instance = self.instance
        once = replace(instance.allowed, copies=np.ones(instance.num_sites, np.intp))
        shares = reach_shares(instance.distances, proof.cuts.levels, proof.bound)
        for leaves in proof.runs_of_leaves(instance.num_sites, instance.params):
            scores = (leaves.cut_weights @ shares).toarray()
            if leaves.first_open(scores, once, SOLVER_MARGIN / 4) is not None:
                return "stopped"
        self.proof = proof
        return "refuted"
