"""`joint` against the last release, on two large real panels: time and held-out error.

The panels are `mouse_growth.parquet` and `child_mortality.parquet` in the folder `panels` of
VCM_BRIDGE_DATA. The release is taken from the repository's history. The two take turns by fold.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from comparisons.benchmarks.measure import Ratio, SkippedError

RELEASE = "4c5b0f3"
ROOT = Path(__file__).parents[2]
N_FOLDS = 5
# For each line of a file's path and a fold, it prints the fit's seconds and its squared errors.
FITS = f"""
import sys, time, warnings
import numpy as np, pandas as pd, vcm_bridge as vcm
warnings.simplefilter("ignore")
vcm.fit(vcm.Design(n_subjects=30, n_invariant=5, n_varying=5, n_active=2).generate(0))
for line in sys.stdin:
    path, fold = line.rsplit(maxsplit=1)
    frame = pd.read_parquet(path)
    panel = vcm.Panel.from_frame(frame, subject="subject", time="time", response="y")
    folds = np.random.default_rng(0).permutation(panel.n_subjects) % {N_FOLDS}
    held = folds[panel.subject_index] == int(fold)
    training, test = panel.take(~held), panel.take(held)
    start = time.process_time()
    fit = vcm.fit(training)
    seconds = time.process_time() - start
    squares = np.sum((fit.predict(test)[test.rows] - test.response) ** 2)
    print(seconds, squares / panel.n_visits, flush=True)
"""


def run() -> Iterator[Ratio]:
    folder = Path(os.environ.get("VCM_BRIDGE_DATA", "."), "panels").resolve()
    paths = [folder / f"{name}.parquet" for name in ("mouse_growth", "child_mortality")]
    if not all(path.exists() for path in paths):
        raise SkippedError("set VCM_BRIDGE_DATA to a folder with the two panels")
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        raise SkippedError(f"it needs a clone with commit {RELEASE}")
    with ExitStack() as stack:
        released = Path(stack.enter_context(TemporaryDirectory()))
        subprocess.run(["tar", "x"], input=archive.stdout, cwd=released, check=True)
        workers = [stack.enter_context(_worker(home)) for home in (ROOT, released)]
        for path in paths:
            found = [[_fit(worker, path, fold) for worker in workers] for fold in range(N_FOLDS)]
            seconds, errors = np.sum(found, axis=0).T
            accuracy = f"held-out error {errors[0]:.4g} against {errors[1]:.4g}"
            ours, theirs = seconds / N_FOLDS
            yield Ratio(f"`joint` on `{path.stem}`", "the last release", ours, theirs, accuracy)


def _worker(home: Path) -> subprocess.Popen[str]:
    """Python imports the package from the folder in which it starts."""
    return subprocess.Popen(
        [sys.executable, "-c", FITS],
        cwd=home,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def _fit(worker: subprocess.Popen[str], path: Path, fold: int) -> list[float]:
    assert worker.stdin and worker.stdout
    print(path, fold, file=worker.stdin, flush=True)
    return [float(word) for word in worker.stdout.readline().split()]
