"""The sites that gain the most, found on ever larger samples of the points. This proves nothing."""

import time
from dataclasses import dataclass

import numpy as np

from fairclust.base.arrays import Floats, Indices, round_robin
from fairclust.base.clock import Clock
from fairclust.model.executor import Executor
from fairclust.model.instance import Instance
from fairclust.proofs.certificate import Certificate, priced_points
from fairclust.proofs.gains import NO_SITES, GainTask, best_gains_among, bound_value, gains_of


@dataclass(frozen=True, eq=False)
class Pricing:
    """The exact gains of some sites."""

    sites: Indices  # sorted, with the fixed ones
    gains: Floats
    value: float  # the bound if there were no other sites
    is_whole: bool = False  # all sites are there, and the value is proved
    pass_seconds: float = 0.0  # about the most that a pass over all sites would take

    def best(self, count: int) -> Indices:
        return self.sites[np.argsort(-self.gains, kind="stable")[:count]]


def estimate(
    instance: Instance, dual: Certificate, own: Indices, executor: Executor, clock: Clock
) -> Pricing | None:
    """Each stage has more points and fewer sites, for the same work. `own` sites all stay."""
    priced, sites = priced_points(instance, dual), np.arange(instance.num_sites)
    params = instance.params.passes
    size = max(params.least_sample, params.sample_per_center * instance.k)
    while 2 * size < instance.num_points and len(sites) > len(own):
        if (gains := gains_of(instance, _sample(priced, size), executor, clock, sites)) is None:
            return None
        sites, size = _likeliest(instance, sites, gains), size * params.sample_growth
    sites, start = np.union1d(sites, np.union1d(own, instance.fixed)), time.perf_counter()
    if (gains := gains_of(instance, priced, executor, clock, sites)) is None:
        return None
    seconds = (time.perf_counter() - start) * instance.num_sites / len(sites)
    value = bound_value(dual.prices, best_gains_among(instance, sites, gains)[0])
    return Pricing(sites, gains, value, False, seconds)


def _sample(priced: GainTask, size: int) -> GainTask:
    """Evenly spaced by price along the spatial order, so that every region gets its share."""
    mass = np.cumsum(priced.prices.clip(0))
    step = mass[-1] / size
    drawn = np.searchsorted(mass, (np.arange(size) + 0.5) * step).clip(max=len(mass) - 1)
    points, counts = np.unique(drawn, return_counts=True)
    factors = counts * step / np.maximum(priced.prices[points], 1e-300)
    prices, weights = priced.prices[points] * factors, priced.weights[points] * factors
    return GainTask(NO_SITES, prices, weights, None, points, is_rough=True)


def _likeliest(instance: Instance, sites: Indices, gains: Floats) -> Indices:
    """Half by gain, and half with the regions taking turns: neighbours share a sample's error."""
    params = instance.params.passes
    count = 1 + len(sites) // params.sample_growth
    ranked = sites[np.argsort(-gains, kind="stable")]
    others = ranked[count // 2 : 3 * count]
    others = others[round_robin(others * params.num_regions // instance.num_sites)]
    return np.sort(np.append(ranked[: count // 2], others[: count - count // 2]))
