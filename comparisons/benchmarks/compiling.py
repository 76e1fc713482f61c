"""A fit in a new process with an empty Numba cache, against the same fit once the cache is full."""

import os
import subprocess
import sys
from collections.abc import Iterator
from tempfile import TemporaryDirectory

from comparisons.benchmarks.measure import Ratio

FIT = """
import sys, time
import vcm_bridge as vcm
panel = vcm.Design(n_subjects=60, n_times=10, n_invariant=20, n_varying=20, n_active=3).generate(0)
start = time.process_time()
vcm.fit(panel, sys.argv[1])
print(time.process_time() - start)
"""


def run() -> Iterator[Ratio]:
    for method in ("two-stage", "joint"):
        with TemporaryDirectory() as cache:
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            first, later = (
                float(subprocess.check_output([sys.executable, "-c", FIT, method], env=environment))
                for _ in range(2)
            )
        yield Ratio(f"`{method}` in a new process", "the first fit of an install", later, first)
