"""Whether a supplied matrix is a metric."""

import numpy as np

from fairclust.base.clock import Clock
from fairclust.distances import kernels
from fairclust.distances.base import Distances

MAX_CHECKED_POINTS = 2000  # the check takes cubic time: about 2 s at this size


def is_metric(square: Distances, clock: Clock) -> bool:
    """Whether the distances are finite, symmetric, zero on the diagonal and obey the triangle
    inequality, to a relative 1e-12. False if the clock runs out first.
    """
    for place, rows in square.blocks():
        if not np.isfinite(rows).all() or rows[:, place].diagonal().any():
            return False
        for other, via in square.blocks():
            is_symmetric = np.allclose(rows[:, other], via[:, place].T, rtol=1e-12, atol=0)
            if not is_symmetric or clock.is_out or kernels.breaks_triangle(rows, via, other.start):
                return False
    return True
