"""Arrow columns as the arrays of a result."""

import numpy as np
import pyarrow as pa

from fairclust.base.arrays import Ids


def as_ids(array: pa.Array) -> Ids:
    """Ids in their own type."""
    if pa.types.is_integer(array.type) or pa.types.is_floating(array.type):
        return np.array(array)
    return np.array(array.to_pylist(), dtype=object)
