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
    """The start of the command, the first fit of an install, and two cores against one."""
    ours, pandas = (
        sorted(_seconds(*arguments) for _ in range(5))[2]
        for arguments in ((*COMMAND, "--help"), ("-c", "import pandas"))
    )
    yield Ratio("`vcm-bridge --help`", "importing pandas", ours, pandas)
    with tempfile.TemporaryDirectory() as cache:
        first, second = (_seconds(*FIRST_FIT, NUMBA_CACHE_DIR=cache) for _ in range(2))
    yield Ratio("A script's second run", "its first, which compiles", second, first)
    _seconds(*FIRST_FIT)  # so that neither side of a ratio compiles
    for name, arguments in WORKLOADS.items():
        yield _two_cores(name, arguments)


def _two_cores(name: str, arguments: tuple[str, ...]) -> Ratio:
    """The quicker of two runs each way, taken in turn. A study's folder must be new each time."""
    seconds: dict[str, list[float]] = {"1": [], "2": []}
    for jobs in "2121":
        with tempfile.TemporaryDirectory() as folder:
            seconds[jobs].append(_seconds(*COMMAND, *arguments, "--jobs", jobs, "--out", folder))
    return Ratio(f"{name} on two cores", "one", min(seconds["2"]), min(seconds["1"]))


def _seconds(*arguments: str, **variables: str) -> float:
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1", **variables}
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)
    return time.perf_counter() - start
