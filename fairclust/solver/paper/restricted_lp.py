"""ClusterLP over some sites and some cuts, as HiGHS holds it.

With cut(u, t) = t − Σ_v max(0, t − c(u,v))·y_v, a point costs θ_u = max over t of cut(u, t).
Every point has a first cut, at a level t⁰_u, which is written straight into the groups' rows:
θ_u = cut(u, t⁰_u) + s_u. So a point has no row and no column until it needs a second cut.

    minimise A + penalty·Σ e
    A − Σ_u w_j(u)·(cut(u, t⁰_u) + s_u) ≥ 0     each group j        (dual: μ_j)
    Σ y ≤ k, and the rows of a budget and quotas
    s_u − cut(u, t) + cut(u, t⁰_u) ≥ 0          each further cut
    e_u + Σ_{v within the radius} y_v ≥ 1       each covering row
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array, csr_array, eye_array, hstack, vstack

from fairclust.base.arrays import Flags, Floats, Indices
from fairclust.base.clock import Clock
from fairclust.bounds.highs import Model, SolverError, Status
from fairclust.model.instance import Instance

_DEVEX = 1  # steepest-edge weights cost more to renew, after each new row, than they save
_COVER = np.inf  # the level that marks a covering row
_ENTRY_WORK = 0.1  # of a pivot for each entry of the matrix
_FIRST_PENALTY = 4  # for an unmet covering row, times the scale
_PENALTY_GROWTH = 16


@dataclass(frozen=True, eq=False)
class Vertex:
    """An optimum of the restricted LP, in the user's units."""

    y: Floats
    value: float  # A
    objective: float  # with the penalty
    point_costs: Floats  # θ
    is_elastic: bool  # some covering row is not met
    multipliers: Floats
    prices: Floats
    cover_prices: Floats  # the covering rows' part of the prices
    work: float


class RestrictedLP:
    """Memory is points × columns."""

    def __init__(self, instance: Instance, scale: float, levels: Floats, radii: Floats) -> None:
        """`scale` is near the optimum. `radii` may shrink later, but never below the levels."""
        self.instance, self.radii = instance, radii
        self.sites = np.empty(0, np.intp)
        self.distances = np.empty((0, instance.num_points))
        self.penalty = _FIRST_PENALTY * scale
        self._levels = levels
        # The objective is about the number of points, and each point's part of it about 1.
        self._to_model = instance.num_points / scale
        self._row_scale = instance.heaviest * self._to_model
        self._site_columns = np.empty(0, np.intp)
        self._elastic_columns = np.empty(0, np.intp)
        self._slack_columns = np.full(instance.num_points, -1, np.intp)
        self._row_points, self._row_levels = np.empty(0, np.intp), np.empty(0)
        self._row_ages = np.empty(0, np.intp)
        self._cover_radii = np.full(instance.num_points, np.nan)
        self._rules = instance.allowed.rows
        self._first_cut = instance.num_groups + len(self._rules.upper)

        self._model = Model(presolve="off", simplex_dual_edge_weight_strategy=_DEVEX)
        self._model.add_columns(np.ones(1), 0, np.inf)
        lower = instance.weights.T @ levels * self._to_model
        self._model.add_rows(lower, np.inf, np.ones((instance.num_groups, 1)))
        # The signs are those of the other rows.
        self._model.add_rows(
            -self._rules.upper, -self._rules.lower, csr_array((len(self._rules.upper), 1))
        )

    def lacks_cover(self) -> Flags:
        """(points,) whether there is no covering row for the point's present radius."""
        return np.asarray(self._cover_radii != self.radii)

    def has_cut(self, levels: Floats) -> Flags:
        """(points,) whether the point's cut at this level is there."""
        found = levels == self._levels
        found[self._row_points[self._row_levels == levels[self._row_points]]] = True
        return np.asarray(found)

    def add_sites(self, sites: Indices) -> None:
        instance, block = self.instance, self.instance.distances.block(sites)
        savings = csr_array(np.maximum(self._levels - self._costs(block), 0))
        entries = vstack(
            [
                (savings @ instance.weights).T * self._to_model,
                -self._rules.entries[:, sites],
                self._entries(block, self._row_points, self._row_levels),
            ]
        )
        lower = np.isin(sites, instance.fixed).astype(float)
        upper = lower + instance.allowed.free_copies[sites]
        columns = self._model.add_columns(np.zeros(len(sites)), lower, upper, csc_array(entries))
        self._site_columns = np.append(self._site_columns, columns)
        self.sites = np.append(self.sites, sites)
        self.distances = np.concatenate([self.distances, block])

    def add_cuts(self, points: Indices, levels: Floats) -> None:
        new = np.unique(points[self._slack_columns[points] < 0])
        entries = csc_array(self.instance.weights[new].T * (-1 / self.instance.heaviest[new]))
        entries.resize((self._model.num_rows, len(new)))
        self._slack_columns[new] = self._model.add_columns(np.zeros(len(new)), 0, np.inf, entries)
        lower = (levels - self._levels[points]) * self._row_scale[points]
        self._add_rows(points, levels, lower, self._slack_columns[points])

    def add_covers(self, points: Indices) -> None:
        self._cover_radii[points] = self.radii[points]
        costs = np.full(len(points), self.penalty * self._to_model)
        columns = self._model.add_columns(costs, 0, np.inf)
        self._elastic_columns = np.append(self._elastic_columns, columns)
        self._add_rows(points, np.full(len(points), _COVER), np.ones(len(points)), columns)

    def raise_penalty(self) -> None:
        self.penalty *= _PENALTY_GROWTH
        self._model.set_costs(self._elastic_columns, self.penalty * self._to_model)

    def drop_idle_cuts(self, age: int) -> None:
        """Drop the cuts that have been slack for some solves."""
        is_idle = self._row_ages >= age
        self._model.delete_rows(self._first_cut + np.flatnonzero(is_idle))
        self._row_points, self._row_levels = self._row_points[~is_idle], self._row_levels[~is_idle]
        self._row_ages = self._row_ages[~is_idle]

    def solve(self, max_work: float, clock: Clock) -> Vertex | None:
        """None if the work or the time runs out."""
        pivot_work = self._model.num_entries * _ENTRY_WORK + self._model.num_rows
        self._model.configure(simplex_iteration_limit=int(np.clip(max_work / pivot_work, 1, 2e9)))
        instance, answer = self.instance, self._model.solve(clock)
        if answer.status is Status.INFEASIBLE:
            raise SolverError("HiGHS called an elastic LP infeasible")
        if answer.status is Status.STOPPED or answer.values is None:
            return None
        points, levels, is_cut = self._row_points, self._row_levels, self._row_levels != _COVER
        lower = (levels - self._levels[points]) * self._row_scale[points]
        is_slack = self._model.row_values()[self._first_cut :] > lower + 1e-6
        self._row_ages = np.where(is_slack, self._row_ages + 1, 0)

        y = answer.values[self._site_columns].clip(0)
        savings = np.maximum(self._levels - self._costs(self.distances[y > 0]), 0)
        slacks = np.where(self._slack_columns < 0, 0, answer.values[self._slack_columns])
        point_costs = self._levels - np.einsum("vu,v", savings, y[y > 0]) + slacks / self._row_scale

        duals = answer.duals.clip(0)
        duals /= max(1.0, duals[: instance.num_groups].sum())
        multipliers, of_rows = duals[: instance.num_groups], duals[self._first_cut :]
        size = instance.num_points
        covering = np.bincount(points[~is_cut], of_rows[~is_cut], size) / self._to_model
        cutting = np.bincount(points[is_cut], (of_rows * np.where(is_cut, lower, 0))[is_cut], size)
        prices = instance.weights @ multipliers * self._levels + cutting / self._to_model + covering
        return Vertex(
            y,
            float(answer.values[0]) / self._to_model,
            answer.objective / self._to_model,
            point_costs,
            bool(answer.values[self._elastic_columns].max(initial=0) > 1e-7),
            multipliers,
            prices.clip(0),
            covering,
            answer.iterations * pivot_work + self.distances.size,
        )

    def _costs(self, distances: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return distances if self.instance.p == 1 else distances**self.instance.p

    def _entries(self, block: Floats, points: Indices, levels: Floats) -> csr_array:
        """(rows, sites of the block) the coefficients of y in cuts and covering rows."""
        distances, is_cover = block[:, points], levels == _COVER
        is_within = (distances <= self.radii[points]) & np.isfinite(distances)
        costs = self._costs(distances)
        values = np.maximum(np.where(is_cover, 0, levels) - costs, 0) * is_within
        values -= np.maximum(self._levels[points] - costs, 0)
        return csr_array(np.where(is_cover, is_within, values * self._row_scale[points]).T)

    def _add_rows(self, points: Indices, levels: Floats, lower: Floats, own: Indices) -> None:
        """Add rows, each with a coefficient of 1 in a column of its own."""
        if not len(points):
            return
        on_sites = self._entries(self.distances, points, levels)
        entries = csr_array(hstack([on_sites, eye_array(len(own))]))
        columns = np.append(self._site_columns, own)[entries.indices]
        shape = len(points), self._model.num_columns
        self._model.add_rows(
            lower, np.inf, csr_array((entries.data, columns, entries.indptr), shape)
        )
        self._row_points = np.append(self._row_points, points)
        self._row_levels = np.append(self._row_levels, levels)
        self._row_ages = np.append(self._row_ages, np.zeros(len(points), np.intp))
