"""Blocks of distances from points to sites, whatever stands behind them."""

from fairclust.distances.base import Distances, Matrix, Subset
from fairclust.distances.coordinates import Coordinates

__all__ = ["Coordinates", "Distances", "Matrix", "Subset"]
