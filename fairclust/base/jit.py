"""The one way that hot loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic

from fairclust.base import compiling  # noqa: F401  (it listens to numba from now on)
from fairclust.base.arrays import Floats, Floats32

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function, **extra: bool) -> Function:
    """Compile on first use, keep the result on disk and run without the interpreter's lock."""
    # Sums may be reordered, so that they vectorise. Infinities keep their meaning.
    settings: dict[str, Any] = {
        "nogil": True,
        "fastmath": {"reassoc", "contract", "nsz"},
        "error_model": "numpy",
        **extra,
    }
    try:
        return cast(Function, numba.njit(cache=True, **settings)(function))
    except RuntimeError:  # no folder to keep it in, as in a read-only container
        return cast(Function, numba.njit(**settings)(function))


def inlined(function: Function) -> Function:
    """A part of other kernels, compiled into each of them."""
    return kernel(function, forceinline=True)


def load_runtime() -> None:
    """Pay now what the first kernel of a process would."""
    dot(np.zeros(1), np.zeros(1))


def _allocate(_: Any, dtype: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        with builder.goto_entry_block():  # once, even if the call stands in a loop
            return builder.alloca(context.get_value_type(dtype.instance_type), LANES)

    return numba.types.CPointer(dtype.instance_type)(dtype), generate


def _count_trailing_zeros(_: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_value_type(numba.types.boolean)(0))

    return word(word), generate


def _borrow(_: Any, value: Any) -> Any:
    def disowned(context: Any, builder: Any, kind: Any, own: Any) -> Any:
        if isinstance(kind, numba.types.Array):
            array = cgutils.create_struct_proxy(kind)(context, builder, value=own)
            array.meminfo = array.meminfo.type(None)
            return array._getvalue()  # as in numba's guide to extensions, despite the underscore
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
view: Callable[..., Any] = numba.carray  # type: ignore[attr-defined]

# In a kernel, the position of a word's lowest 1.
lowest_bit: Callable[..., Any] = intrinsic(_count_trailing_zeros)


@kernel
def dot(a: Floats | Floats32, b: Floats | Floats32) -> float:
    """Summed in float64, and without the threads of a BLAS."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total
