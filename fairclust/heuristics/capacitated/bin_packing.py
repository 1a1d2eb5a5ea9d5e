"""Some plan that overfills no site; or why there is none."""

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack

from fairclust.base.arrays import Floats, Ids, Indices
from fairclust.base.clock import Clock
from fairclust.base.errors import InputError, listed
from fairclust.bounds.highs import Model, Status
from fairclust.heuristics.capacitated.search import AnnealingTask, anneal_plan
from fairclust.model.capacities import Capacities
from fairclust.model.instance import Instance
from fairclust.model.openings import Openings
from fairclust.model.plan import Assignment


def check_capacities(
    capacities: Capacities, k: int, fixed: Indices, point_ids: Ids, is_given: bool = False
) -> None:
    """Refuse what the figures alone rule out. `is_given` means that the fixed sites are all."""
    largest = capacities.values[fixed].max() if len(fixed) >= k else capacities.values.max()
    if len(large := np.flatnonzero(capacities.loads > Capacities.limit(largest))):
        raise InputError(
            f"The points {listed(point_ids[large])} have loads of up to "
            f"{capacities.loads.max():,.10g}, and the largest site takes {largest:,.10g}. A point "
            "goes whole to one center: split it, or raise the capacity."
        )
    others = np.sort(np.delete(capacities.values, fixed))[::-1]
    totals, load = (
        capacities.values[fixed].sum() + np.cumsum(np.append(0, others)),
        capacities.loads.sum(),
    )
    if load <= Capacities.limit(total := totals[min(k - len(fixed), len(others))]):
        return
    enough = len(fixed) + int(np.searchsorted(Capacities.limit(totals), load))
    way_out = f"It takes at least --k {enough}, or more capacity."
    if is_given:
        way_out = "Add centers, or raise the capacity."
    elif enough > len(capacities.values):
        way_out = (
            f"All {len(capacities.values):,} sites take only {totals[-1]:,.10g}, so no k would do."
        )
    centers = f"{k:,} centers take" if k > 1 else "one center takes"
    raise InputError(
        f"The points' loads add up to {load:,.10g}, and {centers} at most {total:,.10g}. {way_out}"
    )


def is_feasible(instance: Instance, plan: Assignment) -> bool:
    lengths = plan.lengths(instance.distances)
    return instance.require_capacities().fits(plan.sites) and bool(np.isfinite(lengths).all())


def scale_of(instance: Instance, plan: Assignment) -> float:
    """A positive cost of about the plan's size, even if it is free or leaves points out."""
    lengths = plan.lengths(instance.distances)
    if not (lengths := np.where(np.isfinite(lengths), lengths, 0)).any():
        block = instance.distances.block(plan.centers[:1])[0]
        lengths = np.where(np.isfinite(block), block, 0)
    return float((instance.weights.T @ lengths**instance.p).max()) or 1.0


def working_sites(instance: Instance, wanted: Indices, ranked: Indices) -> Indices:
    """The wanted sites, and as many of the ranked ones as there is room for."""
    most = max(
        instance.params.assignment_search.working_pairs // instance.num_points, 2 * instance.k
    )
    return np.union1d(np.append(wanted, instance.fixed), ranked[:most])


def pack(instance: Instance, centers: Indices) -> Assignment:
    """From centers that reach all points. Raises an InputError that says what is proved."""
    capacities, random = instance.require_capacities(), np.random.default_rng(0)
    ranked = np.lexsort((random.random(instance.num_sites), -capacities.values))
    largest = ranked[~np.isin(ranked, instance.fixed)][: instance.k - len(instance.fixed)]
    nearest = Assignment(
        np.sort(centers), np.sort(centers)[instance.distances.nearest(np.sort(centers))[0]]
    )
    task = AnnealingTask(
        (0,),
        working_sites(instance, centers, ranked),
        None,
        (centers, largest),
        Openings.whole(centers[:0]),
        np.ones(instance.num_groups),
        scale_of(instance, nearest),
        instance.params.packing.moves_per_point * instance.num_points,
        stops_if_feasible=True,
    )
    if is_feasible(instance, plan := anneal_plan(instance, task, Clock())):
        return plan
    # Where every site reaches every point, no sites do better than the largest.
    has_holes = any(np.isinf(block).any() for _, block in instance.distances.blocks())
    sites = np.arange(instance.num_sites) if has_holes else np.union1d(largest, instance.fixed)
    found, is_proved = _decide(instance, sites)
    if found is not None and is_feasible(instance, found):
        return found
    verdict = "That is proved" if is_proved else "That is not proved, only not found"
    spare = (
        capacities.values[np.union1d(largest, instance.fixed)].sum() / capacities.loads.sum() - 1
    )
    raise InputError(
        f"No {min(instance.k, instance.num_sites):,} centers take all points whole"
        f"{' from within their reach' * has_holes}, although they have {spare:.1%} more capacity "
        f"than there is load. {verdict}. Add a center, or raise the capacity."
    )


def _decide(instance: Instance, sites: Indices) -> tuple[Assignment | None, bool]:
    """A plan among the sites, by an integer program; or whether there is proved to be none."""
    capacities, rows, points, size = instance.require_capacities(), [], [], 0
    for place, block in instance.distances.blocks(sites):
        found = np.nonzero(
            np.isfinite(block) & (capacities.loads <= capacities.limits[sites[place], None])
        )
        rows.append(place.start + found[0])
        points.append(found[1])
        if (size := size + len(found[0])) > instance.params.packing.most_pairs:
            return None, False
    owners, served, pairs = np.concatenate(rows), np.concatenate(points), np.arange(size)

    def by_pair(values: Floats, keys: Indices, height: int) -> csr_array:
        return csr_array((values, (keys, pairs)), shape=(height, size))

    model = Model(mip_max_nodes=instance.params.packing.nodes, mip_feasibility_tolerance=1e-9)
    lower = np.append(np.zeros(size), np.isin(sites, instance.fixed)).astype(float)
    model.make_integer(model.add_columns(np.zeros(len(lower)), lower, 1))
    model.add_rows(1, 1, by_pair(np.ones(size), served, instance.num_points))
    opened = -diags_array(np.ones(len(sites)))
    shares = capacities.loads[served] / np.maximum(capacities.limits[sites[owners]], 1e-300)
    for values in shares, np.full(size, 1 / instance.num_points):  # a point may have no load
        model.add_rows(-np.inf, 0, csr_array(hstack([by_pair(values, owners, len(sites)), opened])))
    model.add_rows(0, instance.k, (np.arange(len(lower)) >= size)[None].astype(float))
    answer = model.solve(Clock())
    if answer.values is None:
        return None, answer.status is Status.INFEASIBLE
    assigned, is_chosen = np.empty(instance.num_points, np.intp), answer.values[:size] > 0.5
    assigned[served[is_chosen]] = sites[owners[is_chosen]]
    return Assignment(np.union1d(assigned, instance.fixed), assigned), False
