"""How the hot loops are compiled."""

import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit
from numba.extending import register_jitable

from vcm_bridge.arrays import Array
from vcm_bridge.progress import explain_compiling

Function = TypeVar("Function", bound=Callable[..., Any])

# A call left to the linker finds one copy of its callee in the process that compiled it and
# another in the cache, and the two round differently: hence `forceinline`.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "forceinline": True,
    "no_cfunc_wrapper": True,
    "_nrt": True,  # Numba's runtime, which makes arrays and counts the references to them
}
_MARK = "_source_"

explain_compiling()


def compiled(function: Function) -> Function:
    """Compile on first use, and cache on disk if any cache folder can be written to.

    Sums may be reordered; NaN and inf keep their meaning. Keep a running sum in a variable: for
    one in an array, the order is chosen from the arrays' addresses, and differs from run to run.
    """
    _name_after_source(function)
    try:
        return cast(Function, njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # Numba found no folder to write to
        return cast(Function, njit(nogil=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """A part of `compiled` functions. It compiles sooner, and called from Python it is Python.

    It may neither make nor return an array. That spares it the counting of references, which
    costs more than a short loop does.
    """
    _name_after_source(function)
    return cast(Function, register_jitable(**_OPTIONS | {"_nrt": False})(function))


def _name_after_source(function: Callable[..., Any]) -> None:
    """Give each version of a function, and of the compiled code that it imports, its own cache.

    Numba alone overlooks a change to a callee in another file, and fails on a cache from an earlier
    release that names a class since renamed.
    """
    digest = hashlib.sha256(Path(inspect.getfile(function)).read_bytes())
    for value in function.__globals__.values():
        name = getattr(value, "__qualname__", "")
        if isinstance(name, str) and _MARK in name:
            digest.update(name.encode())
    function.__qualname__ += _MARK + digest.hexdigest()[:8]


@compiled
def multiply(left: Array, right: Array, product: Array) -> None:
    """BLAS's product, which `inlined` code cannot call itself."""
    np.dot(left, right, product)
