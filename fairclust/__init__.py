"""Socially fair clustering, with a proof of how near the optimum it is."""

from fairclust import clock  # noqa: F401 (first, so that it notes when the imports began)
from fairclust.api import Problem, evaluate, read_result, solve
from fairclust.errors import InputError
from fairclust.result import Result
from fairclust.version import __version__

__all__ = ["InputError", "Problem", "Result", "__version__", "evaluate", "read_result", "solve"]
