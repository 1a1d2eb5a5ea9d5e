"""A guess with too many rows for a tree. It goes back and forth between two parts of the matrix.

Some points and all sites give an LP, whose duals are a proof. All points and a core of sites, which
are those that the LP uses, give the covers. The points that the LP covers thinly are its next rows.
"""

import math

import numpy as np

from fairclust.base.arrays import Indices
from fairclust.base.clock import Clock
from fairclust.bounds.cover_lp import relax_cover
from fairclust.bounds.set_cover import CoverMatrix, Reach, cover_goal, worst_of_each
from fairclust.distances.trips import lengths_of
from fairclust.heuristics.cover_search import CoverSearch
from fairclust.model.instance import Instance

_LEAST_ROWS_PER_CENTER = 8  # or else a net of points is added,
_MOST_ROWS_PER_CENTER = 32  # up to about these many
_NET_SPACING = 0.2  # of a typical cluster's radius
_CROWDED_ROW = 2  # times the median number of columns, beyond which a row needs a dual:
_CROWDED_DUAL = 0.3  # times the mean, for each further such number
_LEAST_COVERAGE = 0.95  # a point with less in the first-order LP becomes a row
_CORE_WORK = 2500  # of the search in a round, for each entry of the core's matrix
_PATIENCE = 1.5  # times a round's gain: what later rounds may still bring
_POINT_WORK = 4000  # to lay a net, for each point and each site


class CoreRounds:
    """`reach` has the first rows. `start` holds centers that need not be a cover."""

    def __init__(
        self, instance: Instance, reach: Reach, start: Indices, random: np.random.Generator
    ) -> None:
        self._instance, self._reach, self._random = instance, reach, random
        self._params, self._num_free = instance.params, instance.num_free
        self._lengths = lengths_of(instance.distances)
        self._goal = cover_goal(self._num_free)
        self._centers = np.setdiff1d(start, instance.fixed)
        self._y, self.duals = np.zeros(instance.num_sites), np.zeros(instance.num_points)
        self.points = np.empty(0, np.intp)  # the rows that are worth keeping
        self.cover: Indices | None = None  # the smallest so far, with the fixed sites
        self.work = 0.0  # besides that of `reach`

    @property
    def is_refuted(self) -> bool:
        return bool(self.duals.sum() > self._goal)

    @property
    def _excess(self) -> float:
        return math.inf if self.cover is None else len(self.cover) - self._instance.k

    def run(
        self, matrix: CoverMatrix, most: float, clock: Clock, seeks_cover: bool, seeks_proof: bool
    ) -> None:
        """Until the guess is decided, the work is done, or both sides gain too little to get there.

        The first round is taken whatever its work. Unless it seeks a proof, it is taken to its end.
        """
        params, reach = self._params, self._reach
        if len(matrix.points) < _LEAST_ROWS_PER_CENTER * self._num_free:
            self._relax(matrix, clock)
            if (self.is_refuted and seeks_proof) or clock.is_out:
                return
            reach.add(self._net())
            matrix, self.duals[:] = reach.reduced(), 0
        for _ in range(params.cover_rounds):
            value, excess, work = self.duals.sum(), self._excess, self.work + reach.work
            self._relax(matrix, clock)
            if (self.is_refuted and seeks_proof) or clock.is_out:
                return
            new_rows = self._use_core(seeks_cover, clock)
            rounds_left = (most - self.work - reach.work) / (self.work + reach.work - work + 1)
            gain, patience = self.duals.sum() - value, max(_PATIENCE, rounds_left / 2)
            may_refute = seeks_proof and self._goal - self.duals.sum() < _PATIENCE * gain
            seeks_cover &= math.isinf(excess) or (
                self._excess <= patience * (excess - self._excess + 1)
            )
            if self._excess <= 0 or self.is_refuted or rounds_left < 0 or clock.is_out:
                return
            if not may_refute and not seeks_cover:
                return
            reach.add(new_rows)
            matrix = reach.reduced()

    def _relax(self, matrix: CoverMatrix, clock: Clock) -> None:
        """Rows in a crowd of sites take most of the time, so they need a large dual to stay."""
        found = relax_cover(matrix, self._goal, clock)
        self._y[:], self.duals[:], self.work = 0, 0, self.work + found.work
        self._y[matrix.sites], self.duals[matrix.points] = found.y, found.duals
        sizes = np.diff(matrix.reaches.indptr)
        crowding = sizes / (_CROWDED_ROW * np.median(sizes) + 1) - 1
        is_kept = found.duals >= _CROWDED_DUAL * found.duals.mean() * crowding
        self.points = matrix.points[is_kept]
        self._reach.remove(matrix.points[~is_kept])

    def _net(self) -> Indices:
        """Points that fill the gaps between the rows, down to a share of a cluster's radius."""
        instance, net = self._instance, self.points
        labels, gaps = self._lengths.nearest(np.union1d(self._centers, instance.fixed))
        spacing = _NET_SPACING * np.median(gaps[worst_of_each(labels, gaps)])
        homes = self._lengths.nearest(np.arange(instance.num_sites))[0].clip(0)
        left = np.flatnonzero(self._reach.is_wanted)
        self.work += _POINT_WORK * (instance.num_points + instance.num_sites)
        while len(left) and len(net) < _MOST_ROWS_PER_CENTER * self._num_free:
            labels, gaps = self._lengths.of_points(left).nearest(sites := np.unique(homes[net]))
            is_left = (gaps > spacing) & ~np.isin(homes[left], sites)
            left, labels = left[is_left], labels[is_left]
            net = np.append(net, left[worst_of_each(labels, self._random.random(len(left)))])
        return net

    def _use_core(self, seeks_cover: bool, clock: Clock) -> Indices:
        """Search it for a cover, and return the LP's next rows."""
        instance, core = self._instance, np.flatnonzero(self._y)
        if seeks_cover:
            core, unreached = self._completed(np.union1d(core, self._centers))
            if len(unreached):
                return unreached
        whole = Reach(instance, self._reach.radius, core)
        whole.add(np.arange(instance.num_points))
        if seeks_cover and not clock.is_out and not (matrix := whole.reduced()).has_empty_row:
            self._search(matrix, core, clock)
        self.work += whole.work
        coverage = whole.coverage(self._y[core])
        if not len(thin := np.flatnonzero(coverage < _LEAST_COVERAGE)):
            return thin
        labels, lengths = self._lengths.of_points(thin).nearest(core)
        order = np.argsort(-lengths, kind="stable")  # of equally thin points, the farthest
        return thin[order[worst_of_each(labels[order], -coverage[thin[order]])]]

    def _completed(self, core: Indices) -> tuple[Indices, Indices]:
        """A core that reaches all points, or else some points that no site at all reaches."""
        instance, radius = self._instance, self._reach.radius
        missed, everywhere = np.arange(instance.num_points), np.arange(instance.num_sites)
        while True:
            opened = np.union1d(core, instance.fixed)
            missed = missed[instance.distances.of_points(missed).nearest(opened)[1] > radius]
            if not len(missed):
                return core, missed
            picked = missed[worst_of_each(*self._lengths.of_points(missed).nearest(opened))]
            sites, least = instance.distances.of_points(picked).nearest(everywhere)
            if (least > radius).any():
                return core, picked[least > radius]
            core = np.union1d(core, sites)

    def _search(self, matrix: CoverMatrix, core: Indices, clock: Clock) -> None:
        start = matrix.column_of[np.searchsorted(core, self._centers)]
        search = CoverSearch(
            matrix, start, len(matrix.sites), self._random, self._params.far_centers
        )
        work = _CORE_WORK * matrix.reaches.nnz
        columns, done = search.shrink(self._num_free, work, clock)
        self._centers, self.work = core[matrix.sites[columns]], self.work + done
        self.cover = np.union1d(self._centers, self._instance.fixed)
