"""The one way that hot loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic
from numba.np.numpy_support import carray

Function = TypeVar("Function", bound=Callable[..., Any])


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
    try:
        return cast(Function, numba.njit(cache=True, **settings)(function))
    except RuntimeError:  # no folder to keep it in, as in a read-only container
        return cast(Function, numba.njit(**settings)(function))


def inlined(function: Function) -> Function:
    """A part of other kernels, compiled into each of them."""
    return kernel(function, forceinline=True)


def load_compiler() -> None:
    """Pay now what the first kernel of a process would: half a second of imports."""
    cpu_target.target_context.refresh()


def _allocate(_: Any, dtype: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_data_type(dtype.instance_type), size=LANES)

    return numba.types.CPointer(dtype.instance_type)(dtype), generate


# In a kernel, `view(on_stack(dtype), LANES)` is scratch space that nothing else can point to.
# The compiler then keeps it in vector registers, which it does not for `np.empty`.
LANES = 64
on_stack: Callable[..., Any] = intrinsic(_allocate)
view: Callable[..., Any] = carray
lowest_bit: Callable[..., Any] = trailing_zeros  # in a kernel, the position of a word's lowest 1
