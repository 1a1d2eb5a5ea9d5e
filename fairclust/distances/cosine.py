"""One minus the cosine, as the square of a distance between directions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fairclust.base.arrays import Floats, Indices, digest
from fairclust.distances.base import Distances
from fairclust.distances.coordinates import Coordinates

RADIUS = np.sqrt(0.5)  # on a sphere of this radius, a chord's square is one minus the cosine
_ROUND_UP = 1 + 1e-12


def directions(vectors: Floats) -> Floats:
    """(rows, axes) on that sphere. A row of zeros stays so."""
    with np.errstate(invalid="ignore"):
        vectors = vectors / np.abs(vectors).max(axis=1, keepdims=True)  # so that squares fit
        vectors *= RADIUS / np.linalg.norm(vectors, axis=1, keepdims=True)
    return np.where(np.isnan(vectors), 0.0, vectors)


@dataclass(eq=False)
class Cosine(Distances):
    chords: Coordinates

    def __post_init__(self) -> None:
        self.num_points, self.num_sites = self.chords.num_points, self.chords.num_sites

    @cached_property
    def key(self) -> str:
        return digest(self.chords.key, "cosine")

    def block(self, sites: Indices) -> Floats:
        return np.square(self.chords.block(sites))

    def has_holes(self, sites: Indices) -> bool:
        return False

    def of_points(self, points: Indices) -> "Cosine":
        return Cosine(self.chords.of_points(points))

    def of_sites(self, sites: Indices) -> "Cosine":
        return Cosine(self.chords.of_sites(sites))

    def ranked(self, sites: Indices, count: int) -> tuple[Indices, Floats]:
        labels, chords = self.chords.ranked(sites, count)
        return labels, np.square(chords)

    def closest(self) -> tuple[Indices, Indices]:
        return self.chords.closest()

    def near_runs(self, sites: Indices, reach: Floats) -> tuple[Indices, Indices]:
        return self.chords.near_runs(sites, np.sign(reach) * np.sqrt(np.abs(reach)) * _ROUND_UP)

    def rows(self, sites: Indices, runs: Indices) -> Floats:
        return np.square(self.chords.rows(sites, runs))
