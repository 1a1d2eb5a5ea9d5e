"""An instance of socially fair clustering, as the user posed it."""

from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_array

from fairclust.base.arrays import Flags, Floats, Ids, Indices
from fairclust.distances import Distances


@dataclass(frozen=True, eq=False)
class Axes:
    """Coordinates in the user's units. Distances are taken on (value - shift) / spread."""

    names: tuple[str, ...]
    points: Floats  # (points, axes); latitude and longitude, in that order, on the globe
    sites: Floats  # (sites, axes)
    shift: Floats  # (axes,)
    spread: Floats  # (axes,)
    is_geographic: bool = False


@dataclass(frozen=True, eq=False)
class ProblemData:
    """Choose at most k sites C to minimise max_j Σ_u weights[u, j] · d(u, C)^p.

    Whoever builds one has validated it; from then on it is read-only.
    """

    distances: Distances
    weights: csr_array  # (points, groups), as they enter the cost; no empty group
    k: int
    p: float
    group_names: tuple[str, ...]
    group_totals: Floats  # (groups,) demand before `cost="mean"` divides by it
    point_ids: Ids  # (points,)
    site_ids: Ids  # (sites,)
    # (points,) the site that each point is, where the sites are exactly the points
    site_of_point: Indices | None = None
    fixed: Indices = field(default_factory=lambda: np.empty(0, np.intp))  # distinct, at most k
    axes: Axes | None = None
    unit: str = ""  # of a distance, where it is known
    num_dropped: int = 0  # rows left out at the user's request
    warnings: tuple[str, ...] = ()

    @property
    def has_demand(self) -> Flags:
        """(points,) whether some group has weight there."""
        return np.asarray(np.diff(self.weights.indptr) > 0)
