"""Every step on every design."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict

import numpy as np
import pandas as pd

from vcm_bridge.datasets.simulation import Design
from vcm_bridge.errors import (
    InferenceError,
    MethodFailedError,
    MethodUnavailableError,
    UnsuitableMethodError,
)
from vcm_bridge.evaluation.compare.scheduling import Progress
from vcm_bridge.evaluation.validation import estimation, inference
from vcm_bridge.evaluation.validation.agreement import Agreement, skipped
from vcm_bridge.panel.panel import Panel
from vcm_bridge.r.catalogue import r_method

Step = Callable[[Panel, int], Iterator[Agreement]]

STEPS: dict[str, Step] = {
    "projection": estimation.projection,
    "differencing": estimation.differencing,
    "lasso": estimation.lasso,
    "tuned fit": estimation.tuned_fit,
    "debiasing": inference.debiasing,
    "hdi": inference.hdi,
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
    rows = []
    for design, panel in panels.items():
        for done, (name, step) in enumerate(STEPS.items(), start=1):
            found = _run_step(step, panel, seed)
            rows += [{"design": design, "step": name, **asdict(one)} for one in found]
            if progress:
                progress(design, done, len(STEPS))
    return pd.DataFrame(rows)


def _run_step(step: Step, panel: Panel, seed: int) -> Iterator[Agreement]:
    rest = "all"
    try:
        for found in step(panel, seed):
            yield found
            rest = "the rest"
    except (UnsuitableMethodError, MethodUnavailableError, InferenceError) as error:
        yield skipped(rest, str(error))
    except KeyboardInterrupt:
        raise
    except MethodFailedError as error:
        yield Agreement(rest, np.nan, np.nan, "error", str(error))
