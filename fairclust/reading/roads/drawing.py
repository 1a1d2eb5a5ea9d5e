"""The roads that a report draws: those around the places, the most important first."""

import numpy as np

from fairclust.base.arrays import Floats, Indices
from fairclust.model.details import RoadLines
from fairclust.reading.roads.network import NOT_DRAWN, Network

_MAX_CORNERS = 120_000  # about 1 MB of the page
_MARGIN_KM, _MARGIN_SHARE = 3.0, 0.3  # around the places
_CELLS = 4000  # across them, in each of which a line keeps one corner
_LEAST_CELL_KM = 0.01


def drawn_roads(network: Network, vectors: Floats) -> RoadLines:
    """`vectors` are the places."""
    low, high = vectors.min(axis=0), vectors.max(axis=0)
    span = float(np.linalg.norm(high - low))
    margin, cell = _MARGIN_KM + _MARGIN_SHARE * span, max(span / _CELLS, _LEAST_CELL_KM)
    is_near = ((network.vectors >= low - margin) & (network.vectors <= high + margin)).all(axis=1)
    is_wanted = is_near[network.ends].any(axis=1) & (network.ranks != NOT_DRAWN)
    vertices, lines, ranks, count = [], [], [], 0
    for rank in np.unique(network.ranks[is_wanted]):
        own, labels = _chains(network, np.flatnonzero(is_wanted & (network.ranks == rank)), cell)
        if len(own) > _MAX_CORNERS - count:
            if count:  # a part of a class would look like holes in the map
                break
            own, labels = _longest(network, own, labels)
        vertices.append(own)
        lines.append(labels + count)
        ranks.append(np.full(len(own), rank))
        count += len(own)
    none = np.empty(0, np.intp)
    numbers = np.unique(np.concatenate([none, *lines]), return_inverse=True)[1]
    places = network.places[np.concatenate([none, *vertices])]
    return RoadLines(places, numbers, np.concatenate([none, *ranks]), network.is_osm)


def _chains(network: Network, segments: Indices, cell: float) -> tuple[Indices, Indices]:
    """Vertices, and each one's line. Segments that follow each other are one."""
    ends = network.ends[segments]
    is_new = np.append(True, ends[1:, 0] != ends[:-1, 1])
    is_listed = np.column_stack([is_new, np.ones(len(ends), np.bool_)])
    vertices, lines = ends[is_listed], (is_new.cumsum() - 1).repeat(1 + is_new)
    is_kept = np.diff(network.vectors[vertices] // cell, axis=0, prepend=np.nan).any(axis=1)
    is_kept |= (np.diff(lines, prepend=-1) != 0) | (np.diff(lines, append=-1) != 0)
    return vertices[is_kept].astype(np.intp), lines[is_kept]


def _longest(network: Network, vertices: Indices, lines: Indices) -> tuple[Indices, Indices]:
    """As many lines as there is room for."""
    steps = np.linalg.norm(np.diff(network.vectors[vertices], axis=0), axis=1)
    order = np.argsort(-np.bincount(lines[1:], steps * (np.diff(lines) == 0)), kind="stable")
    is_kept = np.isin(lines, order[np.bincount(lines)[order].cumsum() <= _MAX_CORNERS])
    return vertices[is_kept], lines[is_kept]
