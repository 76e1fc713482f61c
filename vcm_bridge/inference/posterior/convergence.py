"""Rank-normalised split R-hat and effective sample sizes (Vehtari and others, 2021)."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from scipy.special import ndtri

from vcm_bridge.arrays import Array
from vcm_bridge.errors import listing
from vcm_bridge.inference.posterior.draws import ErrorDraws, Posterior, curve_values, elements
from vcm_bridge.panel.panel import Panel

# Vehtari and others ask 1.01 and 400 of a single quantity. These limits are for the worst of
# hundreds, which would pass the stricter ones by chance even among independent draws.
LARGEST_R_HAT, LEAST_ESS = 1.05, 100
CHECKED_TIMES = 7
FEWEST_DRAWS = 8  # in a chain, whose halves need four each
NOISE, RANDOM_CURVES = "(noise variance)", "(random effects' variance)"


def diagnose(draws: Array) -> Array:
    """(3, quantities) R-hat, bulk and tail effective size of (quantities, chains, draws).

    All three are NaN for a quantity that never moves.
    """
    from arviz_stats.base import array_stats

    found = np.full((3, len(draws)), np.nan)
    moving = np.ptp(draws, axis=(1, 2)) > 0
    if draws.shape[2] < FEWEST_DRAWS or not moving.any():
        return found
    draws = draws[moving]
    # Splitting and ranking here serves a single chain too, which the library's R-hat refuses.
    bulk = _normal_scores(_halves(draws))
    folded = _normal_scores(_halves(_folded(draws)))
    with np.errstate(divide="ignore", invalid="ignore"):
        found[:, moving] = (
            np.fmax(*(array_stats.rhat(one, method="identity") for one in (bulk, folded))),
            array_stats.ess(bulk, method="identity"),
            array_stats.ess(draws, method="tail", prob=(0.05, 0.95)),
        )
    return found


def effective_size(draws: Array) -> float:
    """Of the mean of (chains, draws). Too few to judge, or equal ones, count in full."""
    from arviz_stats.base import array_stats

    if draws.shape[1] < FEWEST_DRAWS or not np.ptp(draws):
        return float(draws.size)
    return float(array_stats.ess(draws / np.ptp(draws), method="mean"))


def independent_draws(draws: Array) -> Array:
    """(quantities,) the lesser effective size of the ranks and of the distances from the median.

    Unlike the tails' size it is steady in short chains. Too few or equal draws count in full.
    """
    from arviz_stats.base import array_stats

    found = np.full(len(draws), float(draws[0].size))
    if draws.shape[2] < FEWEST_DRAWS:
        return found
    for values in (draws, _folded(draws)):
        if (moving := np.ptp(values, axis=(1, 2)) > 0).any():
            with np.errstate(divide="ignore", invalid="ignore"):
                sizes = array_stats.ess(_normal_scores(_halves(values[moving])), method="identity")
            found[moving] = np.fmin(found[moving], sizes)
    return found


def convergence_table(
    posterior: Posterior, panel: Panel, unit_time: Array | None = None
) -> pd.DataFrame:
    """The worst figures over the times: a row per term, drawn variance and named parameter.

    `mixed` is True for a curve that is always zero and for a parameter that is held fixed. These
    have no figures.
    """
    if unit_time is None:
        unit_time = np.linspace(panel.unit_time.min(), panel.unit_time.max(), CHECKED_TIMES)
    nonzero = posterior.nonzero
    rows = [
        _worst(curve_values(posterior, unit_time, [term])[..., 0]) if drawn else [np.nan] * 3
        for term, drawn in enumerate(nonzero)
    ]
    variances = variance_draws(posterior.errors, unit_time)
    rows += [_worst(values) for values in variances.values()]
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


def _worst(values: Array) -> list[float]:
    r_hat, bulk, tail = diagnose(np.moveaxis(values, 2, 0))
    return [np.fmax.reduce(r_hat), np.fmin.reduce(bulk), np.fmin.reduce(tail)]


def _folded(draws: Array) -> Array:
    """Distances from the median. The two middle draws tie, whatever rounding makes of them."""
    ordered = np.sort(draws.reshape(len(draws), -1))[..., None, None]
    low, high = ordered[:, (ordered.shape[1] - 1) // 2], ordered[:, ordered.shape[1] // 2]
    return np.asarray(np.maximum(draws - high, low - draws))


def _halves(draws: Array) -> Array:
    half = draws.shape[2] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


def _normal_scores(draws: Array) -> Array:
    from scipy.stats import rankdata

    ranks = rankdata(draws.reshape(len(draws), -1), axis=1)
    return np.asarray(ndtri((ranks - 3 / 8) / (ranks.shape[1] + 1 / 4)).reshape(draws.shape))
