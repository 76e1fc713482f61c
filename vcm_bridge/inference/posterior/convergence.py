"""Rank-normalised split R-hat and effective sample sizes (Vehtari and others, 2021)."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from vcm_bridge.arrays import Array
from vcm_bridge.errors import listing
from vcm_bridge.inference.posterior.chain_statistics import effective_sizes, normal_scores, r_hat
from vcm_bridge.inference.posterior.curve_draws import RARE
from vcm_bridge.inference.posterior.draws import (
    ErrorDraws,
    Posterior,
    curve_values,
    elements,
    presence,
)
from vcm_bridge.panel.panel import Panel

# Vehtari and others ask 1.01 and 400 of a single quantity. These limits are for the worst of
# hundreds, which would pass the stricter ones by chance even among independent draws.
LARGEST_R_HAT, LEAST_ESS = 1.05, 100
CHECKED_TIMES = 7
_TERMS_AT_ONCE = 16
FEWEST_DRAWS = 8  # in a chain, whose halves need four each
NOISE, RANDOM_CURVES = "(noise variance)", "(random effects' variance)"


def diagnose(draws: Array) -> Array:
    """(3, quantities) R-hat, bulk and tail effective size of (quantities, chains, draws).

    All three are NaN for a quantity that never moves.
    """
    found = np.full((3, len(draws)), np.nan)
    moving = np.ptp(draws, axis=(1, 2)) > 0
    if draws.shape[2] < FEWEST_DRAWS or not moving.any():
        return found
    draws = draws[moving]
    bulk, folded = (normal_scores(_halves(one)) for one in (draws, _folded(draws)))
    tails = draws <= np.quantile(draws, (0.05, 0.95), axis=(1, 2), keepdims=True)
    found[:, moving] = (
        np.fmax(r_hat(bulk), r_hat(folded)),
        effective_sizes(bulk),
        np.minimum(*(effective_sizes(_halves(one * 1.0)) for one in tails)),
    )
    return found


def effective_size(draws: Array) -> float:
    """Of the mean of (chains, draws). Too few to judge, or equal ones, count in full."""
    if draws.shape[1] < FEWEST_DRAWS or not np.ptp(draws):
        return float(draws.size)
    return float(effective_sizes(_halves(draws[None] / np.ptp(draws)))[0])


def independent_draws(draws: Array) -> Array:
    """(quantities,) the lesser effective size of the ranks and of the distances from the median.

    Unlike the tails' size it is steady in short chains. Too few or equal draws count in full.
    """
    count = float(draws[0].size)
    if draws.shape[2] < FEWEST_DRAWS:
        return np.full(len(draws), count)
    sizes = [effective_sizes(normal_scores(_halves(one))) for one in (draws, _folded(draws))]
    return np.asarray(np.minimum(np.minimum(*sizes), count))


def convergence_table(
    posterior: Posterior, panel: Panel, unit_time: Array | None = None
) -> pd.DataFrame:
    """The worst figures over the times: a row per term, drawn variance and named parameter.

    `mixed` is True for a curve that every chain leaves at zero in nine draws of ten, and for a
    parameter that is held fixed. These have no figures.
    """
    if unit_time is None:
        unit_time = np.linspace(panel.unit_time.min(), panel.unit_time.max(), CHECKED_TIMES)
    nonzero = presence(posterior) > RARE
    figures, used = np.full((len(nonzero), 3), np.nan), np.flatnonzero(nonzero)
    for terms in np.array_split(used, -(-len(used) // _TERMS_AT_ONCE)) if len(used) else ():
        figures[terms] = _worst(curve_values(posterior, unit_time, terms.tolist()))
    rows = figures.tolist()
    variances = all_variance_draws(posterior, unit_time)
    rows += [_worst(values[..., None])[0] for values in variances.values()]
    named = parameter_draws(posterior, [*panel.terms, *variances])
    stacked = np.reshape(list(named.values()), (len(named), *posterior.shape))
    rows += diagnose(stacked).T.tolist()
    index = pd.Index([*panel.terms, *variances, *named], name="term")
    table = pd.DataFrame(rows, index, ["r_hat", "ess_bulk", "ess_tail"])
    table["ess_per_second"] = table.ess_bulk / (posterior.seconds or np.nan)
    enough = np.fmin(table.ess_bulk, table.ess_tail) >= LEAST_ESS
    idle = np.r_[~nonzero, np.zeros(len(variances), bool), np.ptp(stacked, axis=(1, 2)) == 0]
    return table.assign(mixed=(enough & (table.r_hat <= LARGEST_R_HAT)) | idle)


def variance_draws(errors: ErrorDraws | None, unit_time: Array) -> dict[str, Array]:
    """(chains, draws, ·) of the noise's and the random curves' variance, unless these are fixed."""
    found = {}
    if errors is not None and np.ptp(errors.noise):
        found[NOISE] = errors.noise[..., None]
    if errors is not None and errors.basis is not None and errors.roots is not None:
        squares = (errors.basis(unit_time) @ errors.roots) ** 2
        if errors.scales is not None:
            squares = squares * np.mean(errors.scales**2, axis=2, keepdims=True)
        if np.ptp(squares, axis=(0, 1)).any():
            found[RANDOM_CURVES] = squares.sum(axis=3)
    return found


def all_variance_draws(posterior: Posterior, unit_time: Array) -> dict[str, Array]:
    """`variance_draws`, and (chains, draws, T) of each grouping's, unless that is fixed."""
    found = variance_draws(posterior.errors, unit_time)
    for one in posterior.groups:
        if np.ptp(values := one._variances(unit_time), axis=(0, 1)).any():
            found[variance_label(one.name)] = values
    return found


def variance_label(grouping: str) -> str:
    return f"(variance of {grouping})"


def renamed_parameters(posterior: Posterior, taken: Collection[str]) -> dict[str, Array]:
    """The named parameters. One whose name is taken, as by a term, gains `_parameter`."""
    renamed = {}
    for name, values in posterior.parameters.items():
        label = name
        while label in taken or (label != name and label in posterior.parameters):
            label += "_parameter"
        renamed[label] = values
    return renamed


def parameter_draws(posterior: Posterior, taken: Collection[str]) -> dict[str, Array]:
    """(chains, draws) of each element of the `renamed_parameters`."""
    named = renamed_parameters(posterior, taken).items()
    return {label: one for name, values in named for label, one in elements(name, values).items()}


def poor_mixing(table: pd.DataFrame) -> str | None:
    """The warning for a `convergence_table`, if it calls for one."""
    if table.mixed.all():
        return None
    figures = "too few draws, or draws that never move"
    if table.r_hat[~table.mixed].notna().any():
        least = table[["ess_bulk", "ess_tail"]].min(axis=None)
        figures = f"R-hat up to {table.r_hat.max():.2f}, effective sample size down to {least:.0f}"
    return (
        f"The sampler mixed poorly for {listing(table.index[~table.mixed])} ({figures}). Draw "
        "longer chains, as with n_draws, before trusting their bands and inclusion measures."
    )


def _worst(values: Array) -> Array:
    """(terms, 3) the worst figures over the times, from (chains, draws, times, terms)."""
    found = diagnose(values.transpose(2, 3, 0, 1).reshape(-1, *values.shape[:2]))
    ratios, *sizes = found.reshape(3, *values.shape[2:])
    return np.transpose([np.fmax.reduce(ratios), *np.fmin.reduce(sizes, axis=1)])


def _folded(draws: Array) -> Array:
    """Distances from the median. The two middle draws tie, whatever rounding makes of them."""
    ordered = np.sort(draws.reshape(len(draws), -1))[..., None, None]
    low, high = ordered[:, (ordered.shape[1] - 1) // 2], ordered[:, ordered.shape[1] // 2]
    return np.asarray(np.maximum(draws - high, low - draws))


def _halves(draws: Array) -> Array:
    half = draws.shape[2] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)
