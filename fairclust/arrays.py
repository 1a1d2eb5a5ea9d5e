"""Array types, and content hashes of arrays."""

import hashlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]
Ids = NDArray[Any]


def digest(*parts: object) -> str:
    """A hash of numeric arrays and plain values, the same in every process."""
    state = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            state.update(f"{part.dtype}{part.shape}".encode())
            state.update(np.ascontiguousarray(part).reshape(-1).view(np.uint8).data)
        else:
            state.update(f"<{part!r}>".encode())
    return state.hexdigest()[:32]
