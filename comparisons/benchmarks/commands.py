"""Wall-clock times of whole commands. Unlike the others, these need an idle machine."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

from comparisons.benchmarks.measure import Ratio

COMMAND = ("-m", "vcm_bridge")
FIRST_FIT = (
    "-c",
    "import vcm_bridge as v; p = v.Design(n_subjects=40, n_invariant=20, n_varying=20).generate(0);"
    "[v.fit(p, m).summary(['x1', 'z1']) for m in ('two-stage', 'joint')]",
)
WORKLOADS = {
    "`study`": ("study", "comparisons/beta_splines.toml", "--replicates", "10"),
    "`compare`": ("compare", "comparisons/pbc.toml"),
}


def run() -> Iterator[Ratio]:
    ours, pandas = (
        sorted(_seconds(*arguments) for _ in range(5))[2]
        for arguments in ((*COMMAND, "--help"), ("-c", "import pandas"))
    )
    yield Ratio("`vcm-bridge --help`", "importing pandas", ours, pandas)
    with tempfile.TemporaryDirectory() as cache:
        first, second = (_seconds(*FIRST_FIT, NUMBA_CACHE_DIR=cache) for _ in range(2))
    yield Ratio("A script's second run", "its first, which compiles", second, first)
    for name, arguments in WORKLOADS.items():
        with tempfile.TemporaryDirectory() as folder:
            two, one = (
                _seconds(*COMMAND, *arguments, "--jobs", jobs, "--out", f"{folder}/{jobs}")
                for jobs in "21"
            )
        yield Ratio(f"{name} on two cores", "one", two, one)


def _seconds(*arguments: str, **variables: str) -> float:
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1", **variables}
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)
    return time.perf_counter() - start
