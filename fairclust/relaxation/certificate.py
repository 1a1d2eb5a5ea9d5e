"""The lower bound that multipliers and prices prove, whatever produced them.

For a plan C that costs at most z, every point has a center within its radius. With
w = Σ_j μ_j·w_j, it follows that fair_cost(C) ≥ Σ_u w(u)·c(u,C) ≥ Σ_u λ_u − Σ_{v in C} gain(v).
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.base.clock import Clock
from fairclust.distances import Coordinates, Distances, kernels
from fairclust.distances.base import MAX_STORED_PAIRS
from fairclust.model.executor import Executor
from fairclust.model.instance import Instance
from fairclust.model.result import Certificate

_PAIRS_BETWEEN_CLOCKS = 1 << 26
_MAX_TASKS = 32


@dataclass(frozen=True, eq=False)
class SiteGains:
    """A certificate, and the gain of every site under it."""

    certificate: Certificate
    gains: Floats
    value: float  # the bound before the guess caps it


@dataclass(frozen=True, eq=False)
class GainTask:
    sites: Indices
    prices: Floats
    weights: Floats  # (points,) Σ_j μ_j·w_j
    radii: Floats


def unproved(multipliers: Floats, prices: Floats) -> Certificate:
    """Multipliers and prices without radii, before any pass has checked them."""
    return Certificate(multipliers, prices, np.full(len(prices), np.inf), math.inf, 0.0)


def trivial(num_points: int, num_groups: int) -> Certificate:
    """The proof that no plan costs less than nothing."""
    return unproved(np.full(num_groups, 1 / num_groups), np.zeros(num_points))


def site_gains(distances: Distances, p: float, task: GainTask, clock: Clock) -> Floats | None:
    """gain(v) in float64 for the task's sites, in time points × sites and memory for a block."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        reach = (task.prices / task.weights) ** (1 / p) * (1 + 1e-12)
    reach = np.minimum(np.minimum(reach, task.radii), np.finfo(np.float64).max)
    reach[task.prices <= 0] = -1
    gains = np.empty(len(task.sites))
    # Stored and computed distances share one path up to the size that is stored, so that the
    # sums, and with them the plan, agree to the last bit.
    is_large = distances.num_points * distances.num_sites > MAX_STORED_PAIRS
    if isinstance(distances, Coordinates) and is_large:
        size = max(1, _PAIRS_BETWEEN_CLOCKS // distances.num_points)
        for start in range(0, len(gains), size):
            if clock.is_out:
                return None
            sites = task.sites[start : start + size]
            gains[start : start + size] = distances.gains(
                sites, task.prices, task.weights, reach, p
            )
        return gains
    for place, block in distances.blocks(task.sites):
        if clock.is_out:
            return None
        kernels.block_gains(block, task.prices, task.weights, reach, p, gains[place])
    return gains


def gain_block(instance: Instance, task: GainTask, clock: Clock) -> Floats | None:
    return site_gains(instance.distances, instance.p, task, clock)


def gains_of(
    instance: Instance, dual: Certificate, sites: Indices, executor: Executor, clock: Clock
) -> Floats | None:
    """The gains of some sites, in blocks over the executor. None if the clock runs out."""
    weights = instance.weights @ dual.multipliers
    num_tasks = math.ceil(len(sites) * instance.num_points / MAX_STORED_PAIRS)
    parts = np.array_split(sites, min(num_tasks, _MAX_TASKS, len(sites)))
    tasks = [GainTask(part, dual.prices, weights, dual.radii) for part in parts]
    blocks = executor.map_blocks(gain_block, instance, tasks, clock)
    finished = [block for block in blocks if block is not None]
    return np.concatenate(finished) if len(finished) == len(blocks) else None


def best_gains(gains: Floats, k: int, fixed: Indices, copies: Indices) -> tuple[float, float]:
    """The most that k sites, the fixed ones among them, gain; and the least free one's gain.

    A site counts as often as the user's table has it, so that the certificate holds as it is
    written, over all of the user's sites.
    """
    num_free = k - len(fixed)
    others = np.sort(np.delete(gains, fixed).repeat(np.delete(copies, fixed)))[::-1][:num_free]
    least = math.inf if not num_free else float(others[-1]) if len(others) == num_free else 0.0
    return float(gains[fixed].sum() + others.sum()), least


def best_gains_among(instance: Instance, sites: Indices, gains: Floats) -> tuple[float, float]:
    """`best_gains` for the gains of some sites, sorted and with the fixed ones among them."""
    fixed = np.searchsorted(sites, instance.fixed)
    return best_gains(gains, instance.k, fixed, instance.copies[sites])


def bound_value(prices: Floats, gained: float) -> float:
    """Σλ less the best gains, rounded down by more than the sums can have erred."""
    value = float(prices.sum()) - gained - 1e-12 * (float(np.abs(prices).sum()) + gained)
    return value if math.isfinite(value) else -math.inf


def certify(
    instance: Instance, dual: Certificate, executor: Executor, clock: Clock
) -> SiteGains | None:
    """Prove a bound with one pass over all sites. None if the clock runs out."""
    gains = gains_of(instance, dual, np.arange(instance.num_sites), executor, clock)
    if gains is None:
        return None
    value = bound_value(
        dual.prices, best_gains(gains, instance.k, instance.fixed, instance.copies)[0]
    )
    bound = min(value, dual.guess)
    # Underflow errs by an amount, not by a share, so a bound that small proves nothing.
    return SiteGains(
        replace(dual, bound=bound if bound >= instance.least_cost else 0.0), gains, value
    )


def forced_bounds(instance: Instance, priced: SiteGains) -> Floats:
    """(sites,) the bound on the plans that open each site."""
    _, least = best_gains(priced.gains, instance.k, instance.fixed, instance.copies)
    bounds = priced.value + np.maximum(least - priced.gains, 0)
    bounds[instance.fixed] = priced.value
    return bounds
