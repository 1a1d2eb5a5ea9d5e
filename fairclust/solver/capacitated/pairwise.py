"""The integer program with a variable for each pair, which settles small problems."""

import math

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack

from fairclust.base.arrays import Floats, Indices
from fairclust.base.clock import Clock
from fairclust.bounds.highs import Model, Status
from fairclust.model.instance import Instance
from fairclust.model.plan import Assignment
from fairclust.model.stage import NOISE, Stage

_MOST_NODES = 2000


class PairwiseProgram:
    """Each point takes one of its pairs. Its columns are the pairs, and then the sites.

    A pair has a position in `sites`, or -1 for staying unserved.
    """

    def __init__(self, instance: Instance, sites: Indices, owners: Indices, points: Indices):
        self._instance, self._sites, self._owners, self._points = instance, sites, owners, points
        capacities, size, pairs = instance.require_capacities(), len(points), np.arange(len(points))
        self.model = model = Model(mip_max_nodes=_MOST_NODES, mip_feasibility_tolerance=1e-9)
        lower = np.append(np.zeros(size), np.isin(sites, instance.fixed)).astype(float)
        model.make_integer(model.add_columns(np.zeros(len(lower)), lower, 1))
        model.add_rows(
            1, 1, csr_array((np.ones(size), (points, pairs)), (instance.num_points, size))
        )
        sent, opened = pairs[owners >= 0], -diags_array(np.ones(len(sites)))
        limits = np.maximum(capacities.limits[sites[owners[sent]]], 1e-300)
        # The second rows are for the points that have no load.
        for values in capacities.loads[points[sent]] / limits, 1 / instance.num_points + 0 * limits:
            taken = csr_array((values, (owners[sent], sent)), (len(sites), size))
            model.add_rows(-np.inf, 0, csr_array(hstack([taken, opened])))
        model.add_rows(0, instance.k, (np.arange(len(lower)) >= size)[None].astype(float))
        entries, sides = instance.allowed.floors(sites)
        model.add_rows(sides, np.inf, csr_array(hstack([csr_array((len(sides), size)), entries])))

    def link_each_pair(self) -> None:
        """A row x ≤ y for each. They make the relaxation far closer, and far larger."""
        sent, size = np.flatnonzero(self._owners >= 0), len(self._points)
        columns = np.column_stack([sent, size + self._owners[sent]]).ravel()
        entries = np.tile([1.0, -1.0], len(sent)), columns, 2 * np.arange(len(sent) + 1)
        self.model.add_rows(-np.inf, 0, csr_array(entries, (len(sent), size + len(self._sites))))

    def solve(self, clock: Clock) -> tuple[Assignment | None, bool]:
        """A plan, which the caller checks in float64; or whether there is proved to be none."""
        answer, size = self.model.solve(clock), len(self._points)
        if answer.values is None:
            return None, answer.status is Status.INFEASIBLE
        is_chosen, is_open = np.split(answer.values[: size + len(self._sites)] > 0.5, [size])
        assigned = np.empty(self._instance.num_points, np.intp)
        assigned[self._points[is_chosen]] = np.append(self._sites, -1)[self._owners[is_chosen]]
        centers = np.union1d(assigned[assigned >= 0], self._sites[is_open])
        return Assignment(centers, assigned), False


def usable_sites(instance: Instance) -> Indices:
    return np.union1d(instance.fixed, np.flatnonzero(instance.allowed.free_copies))


def best_for_stage(
    instance: Instance, stage: Stage, unit: float, clock: Clock
) -> Assignment | None:
    """The plan with the least value, which is about `unit`. None if it finds no plan."""
    capacities, sites = instance.require_capacities(), usable_sites(instance)
    lengths, ceiling = instance.distances.block(sites), instance.distances.ceiling
    owners, points = np.nonzero(
        (lengths < ceiling) & (capacities.loads <= capacities.limits[sites, None])
    )
    trips, weights = lengths[owners, points], instance.weights.toarray()
    if instance.may_leave_out:
        everyone = np.arange(instance.num_points)
        owners, points = np.append(owners, 0 * everyone - 1), np.append(points, everyone)
        trips = np.append(trips, np.full(len(everyone), ceiling))
    if is_longest := math.isinf(instance.p):
        costs = (weights[points] > 0) * trips[:, None]
    else:
        costs = weights[points] * trips[:, None] ** instance.p
    is_kept = (costs <= stage.limits * (1 + NOISE)).all(axis=1)
    program = PairwiseProgram(instance, sites, owners[is_kept], points := points[is_kept])
    program.link_each_pair()
    # The feasibility jump would outlast the whole of a small solve.
    program.model.configure(
        mip_rel_gap=0.0, mip_abs_gap=1e-9, mip_heuristic_run_feasibility_jump=False
    )
    # A group's cost is a column, as a share of its limit, so that all entries are at most 1.
    shares, model = (costs[is_kept] / np.maximum(stage.limits, 1e-300)).T, program.model
    scales = stage.limits / unit
    by_group = model.add_columns(stage.shares * scales * (not stage.is_leading.any()), 0, 1 + NOISE)
    for group, own in zip(by_group, shares, strict=True):
        rows = own * (points == np.unique(points[own > 0])[:, None]) if is_longest else own[None]
        model.add_rows(-np.inf, 0, _with_column(rows, group))
    if stage.is_leading.any():  # they have the same limit
        (largest,) = model.add_columns(np.ones(1), 0, np.inf)
        model.add_rows(
            -np.inf, 0, _with_column(np.eye(largest)[by_group[stage.is_leading]], largest)
        )
    return program.solve(clock)[0]


def _with_column(rows: Floats, column: int) -> Floats:
    """With -1 in a column beyond theirs."""
    wide = np.zeros((len(rows), column + 1))
    wide[:, : rows.shape[1]], wide[:, column] = rows, -1
    return wide
