"""Independent Gibbs chains at fixed hyperparameters, whose draws are kept."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from vcm_bridge.arrays import Array
from vcm_bridge.estimators.joint.group import Group
from vcm_bridge.estimators.joint.mean import MeanPosterior
from vcm_bridge.estimators.joint.rounds import Round, Sums
from vcm_bridge.limits import require_memory
from vcm_bridge.progress import report_step

DRAWS = 250  # in each chain, by default: four chains then pass the usual 400 effective draws
WARM_UP = 50  # sweeps


@dataclass(frozen=True, eq=False)
class GroupDraws:
    """C curves: those of the columns that were ever in the model, then the dense part's."""

    curves: Array  # (chains, draws, K, C)
    to_columns: sparse.csr_array  # (P, C)
    sums: Sums


def run_chains(
    response: Array,
    groups: Mapping[str, Group],
    mean: MeanPosterior,
    shape: tuple[int, int],
    rng: np.random.Generator,
) -> dict[str, GroupDraws]:
    """Move the groups on from where they are, and keep (chains, draws) of each."""
    weights, residuals = mean.weights, np.tile(response, (shape[0], 1))
    residuals -= sum(group.fitted for group in groups.values())
    trend = mean.redrawn(residuals, rng)
    # A round with a step of zero changes no covariance, and its list of units stays as it is.
    rounds = {name: Round(one, weights(residuals - trend), 0, 0) for name, one in groups.items()}
    sizes = {name: _curves(groups[name], one).shape[1:] for name, one in rounds.items()}
    numbers = np.prod(shape) * sum(np.prod(size) for size in sizes.values())
    require_memory(24 * int(numbers), "Keeping the posterior's draws", "Lower n_draws.")
    kept = {name: np.empty((*shape, *size)) for name, size in sizes.items()}
    for draw in range(-WARM_UP, shape[1]):
        report_step("drawing the posterior", draw + WARM_UP, shape[1] + WARM_UP)
        for name, group in groups.items():
            if draw == 0:
                rounds[name].forget()
            before = group.fitted
            rounds[name].advance(weights(residuals - trend), 1, rng)
            residuals += before - group.fitted
            kept[name][:, max(draw, 0)] = _curves(group, rounds[name])
        trend = mean.redrawn(residuals, rng)
    return {name: _gathered(groups[name], rounds[name], kept[name]) for name in groups}


def _curves(group: Group, current: Round) -> Array:
    own = group.curves[:, current.places]
    return own if group.dense is None else np.concatenate([own, group.dense.curves], axis=1)


def _gathered(group: Group, current: Round, curves: Array) -> GroupDraws:
    blocks = [sparse.eye_array(len(group.columns.values), format="csc")[:, current.places]]
    if group.dense is not None:
        blocks.append(sparse.csc_array(group.dense.components.loadings))
    used = np.flatnonzero(curves.any(axis=(0, 1, 3)))
    to_columns = sparse.csr_array(sparse.hstack(blocks, format="csc")[:, used])
    return GroupDraws(curves[:, :, used].swapaxes(2, 3), to_columns, current.sums)
