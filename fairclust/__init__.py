"""Socially fair clustering, with a proof of how near the optimum it is."""

from typing import TYPE_CHECKING, Any

from fairclust.base import clock  # noqa: F401 (first, so that it notes when the imports began)
from fairclust.base.errors import InputError
from fairclust.base.version import __version__

if TYPE_CHECKING:
    from fairclust.api import Problem, Result, evaluate, read_result, solve, sweep

__all__ = [
    "InputError",
    "Problem",
    "Result",
    "__version__",
    "evaluate",
    "read_result",
    "solve",
    "sweep",
]


def __getattr__(name: str) -> Any:
    # The libraries load on first use, so that the command hears Ctrl-C from its first moment.
    if name in __all__:
        from fairclust import api

        return getattr(api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
