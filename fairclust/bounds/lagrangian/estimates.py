"""The sites that gain the most, found on ever larger samples of the points. This proves nothing."""

import time
from dataclasses import dataclass, replace

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.base.clock import Clock
from fairclust.model.executor import Executor
from fairclust.model.instance import Instance
from fairclust.proofs.certificate import Certificate, priced_points
from fairclust.proofs.gains import NO_SITES, GainTask, bound_value, site_gains
from fairclust.proofs.screening import shares_of_sites

_SAMPLE_GROWTH = 4  # of the points, and the reverse of the sites, from stage to stage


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


@dataclass(frozen=True, eq=False)
class EstimateTask:
    priced: GainTask  # with the task's share of the sites
    samples: tuple[GainTask, ...]  # one for each stage
    kept: Indices  # of its sites, which stay whatever they gain


def estimate(
    instance: Instance, dual: Certificate, own: Indices, executor: Executor, clock: Clock
) -> Pricing | None:
    """Each stage has more points and fewer sites, for the same work. `own` sites all stay.

    A task takes its share of the sites through all stages, since each alone is short.
    """
    priced, params, samples = priced_points(instance, dual), instance.params, []
    first = max(params.least_sample, params.sample_per_center * instance.k)
    size, num_left = first, instance.num_sites
    while 2 * size < instance.num_points and num_left > len(own):
        samples.append(_sample(priced, size))
        size, num_left = size * _SAMPLE_GROWTH, 1 + num_left // _SAMPLE_GROWTH
    kept = np.union1d(own, instance.fixed)
    tasks = [
        EstimateTask(replace(priced, sites=share), tuple(samples), kept[np.isin(kept, share)])
        for share in shares_of_sites(instance.num_sites, min(first, instance.num_points), params)
    ]
    start = time.perf_counter()
    found = [each for each in executor.map_blocks(narrow_sites, instance, tasks, clock) if each]
    if len(found) < len(tasks):
        return None
    sites, gains = (np.concatenate(each) for each in zip(*found, strict=True))
    sites, gains = np.sort(sites), gains[np.argsort(sites)]
    last_stage = (time.perf_counter() - start) / (1 + len(samples))
    value = bound_value(dual.prices, instance.allowed.among(sites).best(gains).gain)
    return Pricing(sites, gains, value, False, last_stage * instance.num_sites / len(sites))


def narrow_sites(
    instance: Instance, task: EstimateTask, clock: Clock
) -> tuple[Indices, Floats] | None:
    """The sites that are left after the last stage, and their exact gains."""
    sites = task.priced.sites
    for sample in task.samples:
        if (gains := site_gains(instance, replace(sample, sites=sites), clock)) is None:
            return None
        sites = np.sort(
            sites[np.argsort(-gains, kind="stable")[: 1 + len(sites) // _SAMPLE_GROWTH]]
        )
    sites = np.union1d(sites, task.kept)
    gains = site_gains(instance, replace(task.priced, sites=sites), clock)
    return None if gains is None else (sites, gains)


def _sample(priced: GainTask, size: int) -> GainTask:
    """Evenly spaced by price along the spatial order, so that every region gets its share."""
    mass = np.cumsum(priced.prices.clip(0))
    step = mass[-1] / size
    drawn = np.searchsorted(mass, (np.arange(size) + 0.5) * step).clip(max=len(mass) - 1)
    points, counts = np.unique(drawn, return_counts=True)
    factors = counts * step / np.maximum(priced.prices[points], 1e-300)
    prices, weights = priced.prices[points] * factors, priced.weights[points] * factors
    return GainTask(NO_SITES, prices, weights, None, points, is_rough=True)
