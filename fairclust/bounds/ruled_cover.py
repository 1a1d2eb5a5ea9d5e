"""Whether a plan within a budget and quotas reaches all points, by an integer program.

Its rows are a few of the points at first, and grow by those that a solution leaves out.
"""

import numpy as np
from scipy.sparse import csr_array, vstack

from fairclust.base.arrays import Floats, Indices, round_robin
from fairclust.base.clock import Clock
from fairclust.bounds.highs import Model, Status
from fairclust.bounds.set_cover import worst_of_each
from fairclust.distances.trips import LONGEST_TRIP, lengths_of
from fairclust.model.instance import Instance

_CORE = 4  # times the sites that the relaxation opens
_PATCHED_POINTS = 300
_RULED_ROUNDS = 60
_RULED_ROWS = 50  # new in a round, besides one for each center
_RULED_PAIRS = 5_000_000
_RULED_NODES = 200
_RULED_GAP = 0.2  # of its cost, which only guides it


def ruled_cover(instance: Instance, start: Indices, clock: Clock) -> tuple[Indices, bool]:
    """From an allowed plan, one that leaves out no point or few; and whether all leave out some."""
    allowed, distances = instance.allowed, instance.distances
    random, rows = np.random.default_rng(0), csr_array((0, instance.num_sites))
    centers, fewest = start, (instance.num_points + 1, start)
    for _ in range(_RULED_ROUNDS):
        missed = np.flatnonzero(distances.nearest(centers)[0] < 0)
        fewest = min(fewest, (len(missed), centers), key=lambda pair: pair[0])
        if not len(missed) or rows.nnz > _RULED_PAIRS or clock.is_out:
            break
        labels, lengths = lengths_of(distances).of_points(missed).nearest(centers)
        drawn = random.permutation(len(missed))
        drawn = drawn[round_robin(labels[drawn])][:_RULED_ROWS]
        points = missed[np.union1d(worst_of_each(labels, lengths), drawn)]
        if len(missed) <= _PATCHED_POINTS:  # what money is left may do for them
            patched = allowed.completed(np.append(centers, _greedy_cover(instance, missed)))
            if distances.nearest(patched)[0].min() >= 0:
                return patched, False
        rows = csr_array(vstack([rows, _reaches(instance, points).T]))
        found, is_proved = _solve(instance, rows, clock)
        if found is None:
            return fewest[1], is_proved
        centers = allowed.completed(found)
    return fewest[1], False


def _reaches(instance: Instance, points: Indices) -> csr_array:
    """(sites, points) 1 for each pair that is allowed."""
    sites, limits = np.arange(instance.num_sites), np.full(len(points), LONGEST_TRIP)
    near = instance.distances.of_points(points).pairs(sites, limits)
    return csr_array((np.ones(near.nnz), near.indices, near.indptr), near.shape)


def _greedy_cover(instance: Instance, points: Indices) -> Indices:
    """Each time the site that reaches most of those that are left, for its cost."""
    reaches, is_left, chosen = _reaches(instance, points), np.ones(len(points)), list[int]()
    worth = instance.allowed.free_copies / _costs(instance)
    while len(chosen) < instance.num_free and (gains := reaches @ is_left * worth).any():
        chosen.append(int(gains.argmax()))
        is_left[reaches[chosen[-1:]].indices] = 0
    return np.array(chosen, np.intp)


def _costs(instance: Instance) -> Floats:
    """(sites,) what each takes of the number of centers and of the money."""
    allowed = instance.allowed
    return 1 + allowed.shares_of_money if allowed.money < np.inf else np.ones(instance.num_sites)


def _solve(instance: Instance, rows: csr_array, clock: Clock) -> tuple[Indices | None, bool]:
    """Sites that meet the rows and the rules. Cheap ones leave the most for the rows to come."""
    allowed = instance.allowed
    assert allowed.rules is not None
    assert allowed.required is not None
    # Any other site is of use only for a quota, which the cheapest ones meet as well.
    is_useful = np.bincount(rows.indices, minlength=instance.num_sites) > 0
    is_useful[allowed.required] = True
    sites = np.flatnonzero(is_useful & (allowed.free_copies > 0))
    if not np.diff(rows[:, sites].indptr).all():
        return None, True
    # The few sites that the relaxation favours mostly do, and are far quicker to branch on.
    costs, entries, relaxation = _program(instance, rows, sites)
    relaxation.configure(presolve="off")  # which would take ten times as long as the simplex
    if (relaxed := relaxation.solve(clock)).values is not None:
        reduced = costs - entries.T @ relaxed.duals - relaxed.values
        core = np.argsort(reduced, kind="stable")[: _CORE * np.count_nonzero(relaxed.values)]
        if (found := _integer_solution(instance, rows, sites[core], clock)[0]) is not None:
            return found, False
    return _integer_solution(instance, rows, sites, clock)


def _program(
    instance: Instance, rows: csr_array, sites: Indices
) -> tuple[Floats, csr_array, Model]:
    """The costs of the sites, their entries, and the model of both."""
    allowed = instance.allowed
    costs = _costs(instance)[sites]
    model = Model(
        mip_max_nodes=_RULED_NODES, mip_rel_gap=_RULED_GAP, mip_feasibility_tolerance=1e-9
    )
    model.add_columns(costs, 0, 1)
    rules, lower, upper = allowed.rows
    model.add_rows(1, np.inf, covering := csr_array(rows[:, sites]))
    model.add_rows(lower, upper, ruling := csr_array(rules[:, sites]))
    return costs, csr_array(vstack([covering, ruling])), model


def _integer_solution(
    instance: Instance, rows: csr_array, sites: Indices, clock: Clock
) -> tuple[Indices | None, bool]:
    model = _program(instance, rows, sites)[2]
    model.make_integer(np.arange(len(sites)))
    if (answer := model.solve(clock)).values is None:
        return None, answer.status is Status.INFEASIBLE
    return sites[answer.values > 0.5], False
