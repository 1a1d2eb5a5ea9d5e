"""A road graph that is searched from a site, against the direction of travel."""

import math
import threading
from dataclasses import dataclass
from typing import Self

import numpy as np

from fairclust.base.arrays import Floats, digest
from fairclust.base.lazy import lazy
from fairclust.distances.ordering import spatial_order
from fairclust.distances.roads.contraction import Hierarchy, Links, drop_chains
from fairclust.distances.roads.searches import Arcs, Nodes, Search

SEARCHES_FOR_A_HIERARCHY = 200  # that take about as long as building one
_EXACT_BITS = 50  # of a sum of all costs; a way over a hierarchy's top may be twice as long
_building = threading.Lock()


@dataclass(eq=False)
class Graph:
    arcs: Arcs  # out of each node, to those from which one travels to it
    hierarchy: Hierarchy | None = None  # of those arcs, once it is worth its time

    def __post_init__(self) -> None:
        self._num_searches, self._rooms = 0, threading.local()

    @classmethod
    def of(cls, vectors: Floats, ends: Nodes, costs: Floats, kept: Nodes) -> tuple[Self, Nodes]:
        """Of the junctions and the kept nodes, and the numbers of those in it.

        `vectors` place the nodes. (edges, 2) `costs` are forwards and back, from `on_grid`.
        """
        links, is_kept = Links.of(len(vectors), ends, costs), np.zeros(len(vectors), np.bool_)
        is_kept[kept] = True
        drop_chains(links, is_kept)
        nodes = np.flatnonzero(is_kept | (links.sizes > 0))
        nodes, numbers = nodes[spatial_order(vectors[nodes])], np.empty(len(vectors), np.intp)
        numbers[nodes] = np.arange(len(nodes))
        return cls(links.arcs(nodes, 1, numbers)), numbers[kept].astype(np.int32)

    @property
    def num_nodes(self) -> int:
        return len(self.arcs.starts) - 1

    @lazy
    def key(self) -> str:
        return digest(*self.arcs)

    def hierarchy_for(self, num_searches: int) -> Hierarchy | None:
        """For that many more searches of the whole graph. It is built once they add up."""
        self._num_searches += num_searches
        if self.hierarchy is None and self._num_searches > SEARCHES_FOR_A_HIERARCHY:
            with _building:
                self.hierarchy = self.hierarchy or Hierarchy.of(self.arcs)
        return self.hierarchy

    def room(self, arcs: Arcs) -> Search:
        """This thread's, for a search over these arcs."""
        own: Search | None = getattr(self._rooms, "search", None)
        if own is None or len(own.keys) < self.num_nodes + len(arcs.others):
            own = self._rooms.search = Search.room(self.num_nodes, len(arcs.others))
        return own


def grid_step(*costs: Floats) -> float:
    """A power of two whose multiples add up exactly, in any way through these costs."""
    total = sum(float(each.sum(where=np.isfinite(each))) for each in costs)
    return math.ldexp(1, max(math.frexp(total)[1] - _EXACT_BITS, -1000))


def on_grid(costs: Floats, step: float) -> Floats:
    return np.asarray(np.round(costs / step) * step)
