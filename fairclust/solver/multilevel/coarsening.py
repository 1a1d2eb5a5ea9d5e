"""A large instance as a small one: weighted cells for its points, and some of its sites."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Floats, Indices
from fairclust.distances import Coordinates
from fairclust.distances.cells import Partition
from fairclust.distances.embedding import embedded, placed
from fairclust.distances.ordering import spatial_order
from fairclust.distances.trips import coordinates_of
from fairclust.model.instance import Instance
from fairclust.model.openings import Openings
from fairclust.proofs.certificate import Certificate, levels_of, unproved


@dataclass(frozen=True, eq=False)
class Coarse:
    """A cell stands at its centroid, with its points' weights."""

    whole: Instance
    instance: Instance
    labels: Indices  # (points,) each one's cell
    sites: Indices  # sorted; for each site of the cells, the real one

    @classmethod
    def of(
        cls,
        whole: Instance,
        count: int,
        weights: Floats,
        kinds: Indices | None,
        closest_site: Indices,
        kept: Indices,
    ) -> Self:
        """About `count` cells by (points,) weights, none with two `kinds`. `kept` sites stay."""
        distances = coordinates_of(whole.distances)
        places = embedded(distances.points, distances.metric)
        partition = Partition(places, weights, kinds)
        partition.refine(count)
        order = partition.order
        centroids = partition.means(places[order], weights[order])
        steps = np.abs(places[order] - centroids.repeat(partition.sizes, axis=0)).sum(axis=1)
        is_least = steps <= np.minimum.reduceat(steps, partition.starts).repeat(partition.sizes)
        least = np.flatnonzero(is_least)
        ranks = spatial_order(centroids)
        members = order[least[np.searchsorted(least, partition.starts)]][ranks]
        labels = np.argsort(ranks)[partition.labels]

        sites, copies = np.arange(whole.num_sites), whole.copies
        if whole.num_sites > 2 * count:
            sites = np.unique(np.concatenate([closest_site[members], kept, whole.fixed]))
            # A site stands for its neighbours too. If it counted once, the prices could let a
            # remote one gain any amount, which k of its neighbours would then gain as well.
            copies = np.where(np.isin(sites, whole.fixed), 1, whole.k)
        cells = Coordinates(
            placed(centroids[ranks], distances.metric), distances.sites[sites], distances.metric
        )
        gathering = csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))))
        summed = csr_array(gathering @ whole.weights)
        summed.sort_indices()
        instance = replace(
            whole,
            distances=cells,
            weights=summed,
            k=min(whole.k, len(sites)),
            fixed=np.searchsorted(sites, whole.fixed),
            copies=copies,
            among_points=None,
            site_of_point=None,
            cover=None,
        )
        return cls(whole, instance, labels, sites)

    @property
    def points(self) -> Coordinates:
        return coordinates_of(self.whole.distances)

    @property
    def cells(self) -> Coordinates:
        return coordinates_of(self.instance.distances)

    def with_all_sites(self) -> Instance:
        distances = Coordinates(self.cells.points, self.points.sites, self.cells.metric)
        weights = self.instance.weights
        return replace(
            self.whole, distances=distances, weights=weights, among_points=None, site_of_point=None
        )

    def own(self, sites: Indices) -> Indices:
        """The positions of real sites that were kept."""
        return np.searchsorted(self.sites, sites)

    def lift_openings(self, openings: Openings) -> Openings:
        return Openings(self.sites[openings.sites], openings.values)

    def lift_prices(self, dual: Certificate) -> Certificate:
        """Each point gets its cell's level."""
        levels = levels_of(self.instance, dual)[self.labels]
        return unproved(dual.multipliers, self.whole.weights @ dual.multipliers * levels)

    def gather_prices(self, dual: Certificate) -> Certificate:
        return unproved(dual.multipliers, np.bincount(self.labels, dual.prices).astype(float))
