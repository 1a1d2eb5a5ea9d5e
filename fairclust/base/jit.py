"""The one way that hot loops are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import cgutils
from numba.core.caching import FunctionCache
from numba.core.registry import cpu_target
from numba.core.runtime.nrt import rtsys
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic
from numba.np.numpy_support import carray

from fairclust.base import compiling  # noqa: F401  (it listens to numba from now on)
from fairclust.base.arrays import Floats, Floats32

Function = TypeVar("Function", bound=Callable[..., Any])

_BORROWED = "_load_overload", "_guard_against_spurious_io_errors"  # private to numba


class _Cache(FunctionCache):
    """Numba's own, which would import the whole compiler before it loads a kernel.

    Machine code needs only the runtime, unless it hashes text. Compiling imports the rest itself.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        load_runtime()
        with self._guard_against_spurious_io_errors():
            return FunctionCache._load_overload(self, sig, target_context)
        return None


def kernel(function: Function, **extra: bool) -> Function:
    """Compile on first use, keep the result on disk and run without the interpreter's lock."""
    # Sums may be reordered, so that they vectorise. Infinities keep their meaning.
    settings: dict[str, Any] = {
        "nogil": True,
        "fastmath": {"reassoc", "contract", "nsz"},
        "error_model": "numpy",
        "no_cfunc_wrapper": True,
        **extra,
    }
    compiled: Any = numba.njit(**settings)(function)
    with suppress(RuntimeError):  # no folder to keep it in, as in a read-only container
        if all(hasattr(FunctionCache, name) for name in _BORROWED):
            compiled._cache = _Cache(function)  # type: ignore[no-untyped-call]
        else:  # a later numba, which then only starts more slowly
            compiled.enable_caching()
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """A part of other kernels, compiled into each of them."""
    return kernel(function, forceinline=True)


def load_runtime() -> None:
    """Pay now what the first kernel of a process would."""
    rtsys.initialize(cpu_target.target_context)


def _allocate(_: Any, dtype: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_data_type(dtype.instance_type), size=LANES)

    return numba.types.CPointer(dtype.instance_type)(dtype), generate


def _borrow(_: Any, value: Any) -> Any:
    def disowned(context: Any, builder: Any, kind: Any, own: Any) -> Any:
        if isinstance(kind, numba.types.Array):
            field = context.data_model_manager[kind].get_field_position("meminfo")
            return builder.insert_value(own, own.type.elements[field](None), field)
        for at, member in enumerate(kind):
            part = disowned(context, builder, member, builder.extract_value(own, at))
            own = builder.insert_value(own, part, at)
        return own

    return value(value), lambda context, builder, _, own: disowned(context, builder, value, own[0])


# In a kernel, the same tuples of its own arguments' arrays, without reference counts. Each inlined
# part would otherwise raise and lower the count of every array, which can take most of the time.
borrowed: Callable[..., Any] = intrinsic(_borrow)

# In a kernel, `view(on_stack(dtype), LANES)` is scratch space that nothing else can point to.
# The compiler then keeps it in vector registers, which it does not for `np.empty`.
LANES = 64
on_stack: Callable[..., Any] = intrinsic(_allocate)
view: Callable[..., Any] = carray
lowest_bit: Callable[..., Any] = trailing_zeros  # in a kernel, the position of a word's lowest 1


@kernel
def dot(a: Floats | Floats32, b: Floats | Floats32) -> float:
    """Summed in float64, and without the threads of a BLAS."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total
