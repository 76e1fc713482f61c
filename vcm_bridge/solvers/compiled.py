"""How the hot loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first use, and cache on disk if any cache folder can be written to.

    Sums may be reordered; NaN and inf keep their meaning.
    """
    # A call left to the linker finds one copy of its callee in the process that compiled it and
    # another in the cache, and the two round differently: hence `forceinline`.
    options: dict[str, Any] = {
        "fastmath": {"reassoc", "contract", "nsz"},
        "error_model": "numpy",
        "nogil": True,
        "forceinline": True,
    }
    try:
        return cast(Function, njit(cache=True, **options)(function))
    except RuntimeError:  # Numba found no folder to write to
        return cast(Function, njit(**options)(function))
