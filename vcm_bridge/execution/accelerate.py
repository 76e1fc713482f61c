"""Apple's Accelerate, a BLAS that threadpoolctl neither sees nor limits.

It reads its number of threads from a variable, once, as the process starts.
"""

import os

import numpy as np

THREADS_VARIABLE = "VECLIB_MAXIMUM_THREADS"


def uses_accelerate() -> bool:
    """Whether NumPy was built on it, as its wheels for macOS 14 and later are."""
    blas = np.show_config(mode="dicts").get("Build Dependencies", {}).get("blas", {})
    return "accelerate" in blas.get("name", "").lower()


def can_limit_threads() -> bool:
    """Whether a fit in this process can be held to one thread."""
    return os.environ.get(THREADS_VARIABLE) == "1" or not uses_accelerate()
