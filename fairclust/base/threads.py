"""Threads for the few steps on all points that come before and after the solver."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import TypeVar

from fairclust.base.machine import num_cores

Item = TypeVar("Item")
Value = TypeVar("Value")
_MOST_THREADS = 4  # each has arrays of its own, and the memory's speed bounds them all
LEAST_SIZE = 50_000  # on fewer rows, threads spare nothing


def side_by_side(
    work: Callable[[Item], Value], items: Sequence[Item], size: int
) -> Iterator[tuple[Item, Value]]:
    """Each item with its value, as soon as that is ready. `size` counts the rows of them all.

    `work` must be safe to repeat.
    """
    left = dict(enumerate(items))
    if size >= LEAST_SIZE and len(items) > 1:
        pool = ThreadPoolExecutor(min(num_cores(), _MOST_THREADS))
        try:
            waiting = {pool.submit(work, item): i for i, item in left.items()}
            for done in as_completed(waiting):
                value = done.result()
                yield left.pop(waiting.pop(done)), value
        except (MemoryError, RuntimeError):  # no room for threads must not lose a plan
            pool.shutdown(cancel_futures=True)
        finally:
            # An interrupt must not wait for the work that is under way.
            pool.shutdown(wait=False, cancel_futures=True)
    for item in left.values():
        yield item, work(item)
