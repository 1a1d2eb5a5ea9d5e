"""A binary heap in the front of an array, for kernels. The largest key comes first."""

from typing import Any

from numpy.typing import NDArray

from fairclust.base.jit import inlined


@inlined
def sift_down(
    keys: NDArray[Any], items: NDArray[Any], size: int, at: int, key: float, item: int
) -> None:
    """Put the key and its item in the place of those at a position, below which all is in order."""
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += keys[min(child + 1, size - 1)] > keys[child]
        if keys[child] <= key:
            break
        keys[at], items[at], at = keys[child], items[child], child
    keys[at], items[at] = key, item


@inlined
def push(keys: NDArray[Any], items: NDArray[Any], size: int, key: float, item: int) -> None:
    """Add to a heap of that size."""
    at = size
    while at and keys[(at - 1) // 2] < key:
        keys[at], items[at], at = keys[(at - 1) // 2], items[(at - 1) // 2], (at - 1) // 2
    keys[at], items[at] = key, item


@inlined
def pop(keys: NDArray[Any], items: NDArray[Any], size: int) -> None:
    """Remove the first of a heap of that size."""
    sift_down(keys, items, size - 1, 0, keys[size - 1], items[size - 1])
