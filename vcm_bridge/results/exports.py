"""Posterior draws in the forms that ArviZ and R's posterior package read."""

from collections.abc import Hashable, Mapping, Sequence
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vcm_bridge.arrays import Array
from vcm_bridge.errors import MethodUnavailableError
from vcm_bridge.inference.posterior.convergence import (
    NOISE,
    RANDOM_CURVES,
    parameter_draws,
    renamed_parameters,
    variance_label,
)
from vcm_bridge.inference.posterior.draws import Posterior
from vcm_bridge.limits import require_memory
from vcm_bridge.panel.panel import Panel

_NAMES = {NOISE: "noise_variance", RANDOM_CURVES: "effect_variance"}


class GroupEffects(NamedTuple):
    name: str
    ids: list[Hashable]
    draws: Array  # (chains, draws, groups), and then times if the groups have curves


def group_effects(posterior: Posterior, panel: Panel, unit_time: Array) -> list[GroupEffects]:
    """The draws of each grouping's effects."""
    found = []
    for one, own in zip(posterior.groups, panel.groupings, strict=False):
        shape = (*posterior.shape, len(own.ids))
        values = one.basis(unit_time).T if own.curve else one.basis(unit_time)[0]
        size = 8 * int(np.prod(shape)) * (len(unit_time) if own.curve else 1)
        require_memory(size, f"The draws of {one.name}", "Ask for fewer times, or thin the fit.")
        draws = np.broadcast_to(one.effects @ values, (*shape, *values.shape[1:]))
        found.append(GroupEffects(one.name, own.labels, draws))
    return found


def _renamed(posterior: Posterior, variances: Mapping[str, Array]) -> dict[str, Array]:
    names = _NAMES | {variance_label(g.name): f"variance_of_{g.name}" for g in posterior.groups}
    return {names[label]: values for label, values in variances.items()}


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
    variances = _renamed(posterior, variances)
    for name, values in [*blocks, *variances.items()]:
        for place in range(values.shape[2]):
            columns[f"{name}[{place + 1}]"] = values[..., place].ravel()
    taken = {*columns, *terms, *variances}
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
    effects: Sequence[GroupEffects],
) -> Any:
    """An `InferenceData`, or from ArviZ 1.0 on a `DataTree`."""
    try:
        arviz = import_module("arviz")
    except ImportError:
        raise MethodUnavailableError(
            "to_arviz needs ArviZ. Install it with: pip install 'vcm-bridge[arviz]'"
        ) from None
    drawn = _renamed(posterior, {k: v[..., 0] if k == NOISE else v for k, v in variances.items()})
    axes = {"curves": ["time", "term"], "response": ["subject"]}
    axes |= {name: ["time"] for name, values in drawn.items() if values.ndim == 3}
    for name, ids, values in effects:
        drawn[f"effect_of_{name}"], coordinates = values, {**coordinates, f"{name}_id": ids}
        axes[f"effect_of_{name}"] = [f"{name}_id", "time"][: values.ndim - 2]
    named = renamed_parameters(
        posterior, {"chain", "draw", "curves", "response", *coordinates, *drawn}
    )
    groups = {"posterior": {"curves": curves, **drawn, **named}}
    if log_likelihood is not None:
        groups["log_likelihood"] = {"response": log_likelihood}
    layout = {"coords": dict(coordinates), "dims": axes}
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, **layout)
    return arviz.from_dict(groups, **layout)
