"""The centers that a search under capacities tries. All sites are positions in its working set."""

import numpy as np

from fairclust.base.arrays import Indices
from fairclust.heuristics.capacitated.annealing import Table
from fairclust.model.instance import Instance
from fairclust.model.openings import Openings


class CenterChooser:
    """It favours the sites that the bound opens. A whole plan of its making is allowed."""

    def __init__(
        self, instance: Instance, sites: Indices, openings: Openings, table: Table,
        random: np.random.Generator,
    ) -> None:  # fmt: skip
        self._table, self._random, self._params = table, random, instance.params.assignment_search
        self.budget = instance.budget.among(sites)
        self._y = openings.over(sites) * ~table.is_fixed[: len(sites)]
        # The site that takes the unserved, or none. It is the last center of every plan.
        self.outlet = np.arange(len(sites), len(table.costs))

    def sampled(self, sites: Indices, count: int) -> Indices:
        weights = np.cumsum(self._y[sites] + self._params.base_sampling_weight)
        return np.asarray(sites[np.searchsorted(weights, self._random.random(count) * weights[-1])])

    def filled(self, centers: Indices) -> Indices:
        """A whole plan: the fixed sites, the given ones, and then large or likely ones."""
        size, limits = len(self._y), self._table.limits
        others = np.lexsort((self._random.random(size) / (self._y + 1e-3), -limits[:size]))
        return self._completed(np.append(centers, others))

    def exchanged(
        self, centers: Indices, slots: Indices, leaving: int, entering: Indices, near: Indices
    ) -> Indices:
        """A whole plan with one of the `entering` sites, and without the center in `leaving`.

        Under rules, a site may take the place of several centers, or several that of one. So the
        centers in `slots` may close too, and sites that are `near` them may open.
        """
        staying = self._random.permutation(slots[slots != leaving])
        others = np.delete(centers[: len(centers) - len(self.outlet)], slots)
        spares = self.sampled(np.append(near, entering), self._params.spare_sites)
        wanted = others, self.sampled(entering, 1), centers[staying], spares
        return self._completed(np.concatenate(wanted))

    def _completed(self, wanted: Indices) -> Indices:
        return np.append(self.budget.completed(wanted), self.outlet)
