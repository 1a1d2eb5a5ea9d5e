"""Imports that are faster, for the processes that fairclust owns, or that need an extra."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import LazyLoader, find_spec, module_from_spec
from types import ModuleType

from fairclust.base.errors import InputError

_GEO = ("pyogrio", "pyproj", "shapely")


@contextmanager
def without_collection() -> Iterator[None]:
    """Garbage collections take up to a third of the time of large imports, and find nothing."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def spare_unused_libraries() -> None:
    """For before anything else loads. Our libraries import these, and never use them for us."""
    import numpy

    for name in "f2py", "testing":  # SciPy copies all of NumPy's names
        if name not in vars(numpy):
            setattr(numpy, name, _on_first_use(f"numpy.{name}"))
    import pyarrow

    sys.meta_path.insert(0, finder := _WithoutPandas())
    try:
        pyarrow.array([])  # Arrow looks for pandas once, with its first array
    finally:
        sys.meta_path.remove(finder)


class _WithoutPandas:
    def find_spec(self, name: str, path: object, target: object = None) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name)


def _on_first_use(name: str) -> ModuleType:
    spec = find_spec(name)
    assert spec is not None
    assert spec.loader is not None
    spec.loader = LazyLoader(spec.loader)
    sys.modules[name] = module = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def has_geo() -> bool:
    return all(map(find_spec, _GEO))


def require_geo(cause: str, *others: str) -> None:
    """`others` are libraries of the extra that only this cause needs."""
    if not has_geo() or not all(map(find_spec, others)):
        raise InputError(
            f"{cause}, which needs the extra geo. Install fairclust[geo], or run "
            f"`pip install {' '.join([*_GEO, *others])}`."
        )
