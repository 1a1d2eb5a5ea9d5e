"""An attribute that is worked out on its first use."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


class lazy(Generic[Value]):
    """`functools.cached_property` without the one lock that all objects share on Python 3.11.

    Threads then work on their own objects side by side. On one object, they may repeat the work.
    """

    def __init__(self, work: Callable[[Any], Value]) -> None:
        self._work = work

    def __get__(self, owner: Any, kind: type | None = None) -> Value:
        if owner is None:
            return self  # type: ignore[return-value]
        value: Value = vars(owner).setdefault(self._work.__name__, self._work(owner))
        return value
