"""Threads for the few steps on all points that come before and after the solver."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import TypeVar

from fairclust.base.machine import num_cores

Item = TypeVar("Item")
Value = TypeVar("Value")
_MOST_THREADS = 4  # each has arrays of its own, and the memory's speed bounds them all
_LEAST_SIZE = 50_000  # on fewer rows, threads spare nothing


def side_by_side(
    work: Callable[[Item], Value], items: Sequence[Item], size: int
) -> Iterator[tuple[Item, Value]]:
    """Each item with its value, as soon as that is ready. `size` counts the rows of them all."""
    if size < _LEAST_SIZE or len(items) < 2:
        yield from ((item, work(item)) for item in items)
        return
    pool = ThreadPoolExecutor(min(num_cores(), _MOST_THREADS))
    try:
        waiting = {pool.submit(work, item): item for item in items}
        for done in as_completed(waiting):
            yield waiting.pop(done), done.result()
    finally:
        # An interrupt must not wait for the work that is under way.
        pool.shutdown(wait=False, cancel_futures=True)
