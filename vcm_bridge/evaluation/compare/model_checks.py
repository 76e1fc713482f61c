"""Checks of the fit to all the data: its chains, and whether it can reproduce those data."""

from typing import Any

import numpy as np
import pandas as pd

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.evaluation.compare.results import CHECK_COLUMNS
from vcm_bridge.methods.attempt import attempt
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.fit import Fit

CHECK_LEVEL = 0.9
_REPLICATES = 200
_MOST_SIMULATED = 10_000_000  # numbers
_MOST_TIMES, _BINS = 20, 10  # more distinct times than the first are put in bins of equal counts
_FEWEST_SUBJECTS = 5  # behind a spread or a correlation


def chain_summary(fit: Fit) -> dict[str, Any]:
    """The worst figures over curves and variances, what they cost, and `loo`. Empty if no draws."""
    if fit.posterior is None:
        return {}
    posterior, table = fit.posterior.drawn, fit.convergence(variances=True)
    found = {
        "chains": posterior.shape[0],
        "draws": posterior.shape[1],
        "r_hat": table.r_hat.max(),
        **table[["ess_bulk", "ess_tail", "ess_per_second"]].min(),
        "unmixed": int((~table.mixed).sum()),
        "seconds": posterior.seconds,
        "compile_seconds": fit.details.get("compile_seconds"),
    }
    with attempt():  # a refusal leaves the columns empty, and the last one stands for the warning
        loo = fit.loo()
        high = int((loo.pareto_k > loo.threshold).sum())
        found |= {"elpd_loo": loo.elpd, "elpd_loo_se": loo.se, "high_pareto_k": high}
    return found


def predictive_check(fit: Fit, seed: int) -> pd.DataFrame:
    """The response's mean, spread and correlation over time, beside those of replicated data."""
    panel = fit.panel
    count = int(np.clip(_MOST_SIMULATED // panel.n_visits, 40, _REPLICATES))
    replicates = fit.predictive.simulate(panel, count, np.random.default_rng(seed))
    frames = []
    for name, (places, values) in _statistics(
        panel, np.vstack([panel.response, replicates])
    ).items():
        shares = [(1 - CHECK_LEVEL) / 2, 0.5, (1 + CHECK_LEVEL) / 2]
        columns = (fit.method, name, places, values[0], *np.quantile(values[1:], shares, axis=0))
        frames.append(pd.DataFrame(dict(zip(CHECK_COLUMNS, columns, strict=True))).dropna())
    return pd.concat(frames, ignore_index=True)


def _statistics(panel: Panel, responses: Array) -> dict[str, tuple[Array, Array]]:
    """By name: the times or lags, and the statistic at them in each of the (S, N) responses.

    A subject counts once in a bin, by its average there.
    """
    bins = _bins(panel.time)
    centres = np.bincount(bins, panel.time) / np.bincount(bins)
    cell = panel.subject_index * len(centres) + bins
    counts = np.bincount(cell, minlength=panel.n_subjects * len(centres))
    seen = (counts > 0).reshape(panel.n_subjects, -1).astype(float)
    pairs, sizes = seen.T @ seen, seen.sum(axis=0)
    lags = np.arange(1, len(centres))
    lag_pairs = np.array([np.trace(pairs, lag) for lag in lags])
    means, spreads, correlations = [], [], []
    for values in responses:
        table = (np.bincount(cell, values, len(counts)) / np.maximum(counts, 1)).reshape(seen.shape)
        means.append(table.sum(axis=0) / sizes)
        table = (table - means[-1]) * seen
        spreads.append(np.sqrt(np.sum(table**2, axis=0) / sizes))
        table /= np.where(spreads[-1] > 0, spreads[-1], 1)
        products, squares = table.T @ table, (table**2).T @ seen
        sums = np.array(
            [[np.trace(one, lag) for lag in lags] for one in (products, squares, squares.T)]
        )
        correlations.append(sums[0] / np.maximum(np.sqrt(sums[1] * sums[2]), 1e-300))
    gaps = np.subtract.outer(centres, centres).T * pairs
    apart = np.array([np.trace(gaps, lag) for lag in lags]) / np.maximum(lag_pairs, 1)
    many, paired = sizes >= _FEWEST_SUBJECTS, lag_pairs >= _FEWEST_SUBJECTS
    return {
        "mean": (centres, np.array(means)),
        "sd": (centres[many], np.array(spreads)[:, many]),
        "correlation": (apart[paired], np.array(correlations)[:, paired]),
    }


def _bins(time: Array) -> IntArray:
    if len(np.unique(time)) > _MOST_TIMES:
        time = np.searchsorted(np.quantile(time, np.arange(1, _BINS) / _BINS), time).astype(float)
    return np.unique(time, return_inverse=True)[1]
