"""Every step on every design."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict
from functools import partial

import numpy as np
import pandas as pd

from vcm_bridge.datasets.simulation import Design
from vcm_bridge.errors import (
    InferenceError,
    MethodFailedError,
    MethodUnavailableError,
    UnsuitableMethodError,
)
from vcm_bridge.evaluation.validation import clustered, estimation, inference
from vcm_bridge.evaluation.validation.agreement import Agreement, skipped
from vcm_bridge.execution.running import Execution
from vcm_bridge.execution.tasks import Lost, Task
from vcm_bridge.panel.panel import Panel
from vcm_bridge.progress import Progress, showing_progress
from vcm_bridge.r.catalogue import r_method

Step = Callable[[Panel, int], Iterator[Agreement]]

STEPS: dict[str, Step] = {
    "projection": estimation.projection,
    "differencing": estimation.differencing,
    "lasso": estimation.lasso,
    "tuned fit": estimation.tuned_fit,
    "debiasing": inference.debiasing,
    "bands of γ": inference.varying_bands,
    "hdi": inference.hdi,
    "clubSandwich": clustered.club_sandwich,
    "geepack": clustered.geepack,
}
DESIGNS = {
    "common grid": Design(n_subjects=50, n_times=8, n_invariant=80, n_varying=4, n_active=3),
    "skewed visits": Design(
        n_subjects=80,
        n_times=8,
        n_invariant=12,
        n_varying=5,
        n_active=3,
        times="skewed",
        dropout=0.3,
        correlation=0.7,
    ),
}


def run_validation(
    panels: Mapping[str, Panel], seed: int, progress: Progress | None = None
) -> pd.DataFrame:
    """A row per design and quantity. Raises where R or glmnet is missing."""
    r_method("glmnet").warm_up()
    names = {
        Task(partial(_run_step, step, panel, seed)): (design, name)
        for design, panel in panels.items()
        for name, step in STEPS.items()
    }
    rows = []
    with Execution(iter(names)) as execution, showing_progress("Validating", progress) as update:
        for task, found in execution:
            design, name = names[task]
            if isinstance(found, Lost):
                found = [Agreement("all", np.nan, np.nan, "error", found.message)]
            rows += [{"design": design, "step": name, **asdict(one)} for one in found]
            update(design, 1 + list(STEPS).index(name), len(STEPS))
    return pd.DataFrame(rows)


def _run_step(step: Step, panel: Panel, seed: int) -> list[Agreement]:
    found: list[Agreement] = []
    try:
        for one in step(panel, seed):
            found.append(one)
    except (UnsuitableMethodError, MethodUnavailableError, InferenceError) as error:
        found.append(skipped("the rest" if found else "all", str(error)))
    except KeyboardInterrupt:
        raise
    except MethodFailedError as error:
        found.append(Agreement("the rest" if found else "all", np.nan, np.nan, "error", str(error)))
    return found
