"""Posterior draws in the forms that ArviZ and R's posterior package read."""

from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from vcm_bridge.arrays import Array
from vcm_bridge.errors import MethodUnavailableError
from vcm_bridge.inference.posterior.convergence import (
    NOISE,
    RANDOM_CURVES,
    parameter_draws,
    renamed_parameters,
)
from vcm_bridge.inference.posterior.draws import Posterior

_NAMES = {NOISE: "noise_variance", RANDOM_CURVES: "effect_variance"}


def draws_frame(
    posterior: Posterior,
    curves: Array,
    variances: Mapping[str, Array],
    terms: Sequence[str],
    times: pd.Index,
) -> pd.DataFrame:
    """A row per draw. A column such as `age[3]` is that curve at the third of the times."""
    n_chains, n_draws = curves.shape[:2]
    blocks = [(term, curves[..., j]) for j, term in enumerate(terms)]
    columns = {
        ".chain": np.arange(1, n_chains + 1).repeat(n_draws),
        ".iteration": np.tile(np.arange(1, n_draws + 1), n_chains),
        ".draw": np.arange(1, n_chains * n_draws + 1),
    }
    for name, values in [*blocks, *((_NAMES[key], one) for key, one in variances.items())]:
        for place in range(values.shape[2]):
            columns[f"{name}[{place + 1}]"] = values[..., place].ravel()
    taken = {*columns, *terms, *(_NAMES[key] for key in variances)}
    columns |= {name: one.ravel() for name, one in parameter_draws(posterior, taken).items()}
    frame = pd.DataFrame(columns)
    frame.attrs["times"] = times.tolist()
    return frame


def inference_data(
    posterior: Posterior,
    curves: Array,
    variances: Mapping[str, Array],
    log_likelihood: Array | None,
    coordinates: Mapping[str, Any],
) -> Any:
    """An `InferenceData`, or from ArviZ 1.0 on a `DataTree`."""
    try:
        arviz = import_module("arviz")
    except ImportError:
        raise MethodUnavailableError(
            "to_arviz needs ArviZ. Install it with: pip install 'vcm-bridge[arviz]'"
        ) from None
    drawn = {_NAMES[k]: one[..., 0] if k == NOISE else one for k, one in variances.items()}
    named = renamed_parameters(
        posterior, {"chain", "draw", "curves", "response", *coordinates, *drawn}
    )
    groups = {"posterior": {"curves": curves, **drawn, **named}}
    if log_likelihood is not None:
        groups["log_likelihood"] = {"response": log_likelihood}
    axes = {"curves": ["time", "term"], "effect_variance": ["time"], "response": ["subject"]}
    axes = {name: dims for name, dims in axes.items() if name not in named}
    layout = {"coords": dict(coordinates), "dims": axes}
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, **layout)
    return arviz.from_dict(groups, **layout)
