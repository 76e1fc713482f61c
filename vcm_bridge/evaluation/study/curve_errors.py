"""The bias and variance of the estimated curves over time.

Where every replicate has the same true curves, the first few are followed one by one. Curves that
are drawn anew have errors that cancel, so they are taken together, each error signed by its true
curve: a negative bias is then shrinkage towards zero. The zero curves are always taken together.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.evaluation.scoring import ScoredTimes, curve_errors, scored_range, true_curves
from vcm_bridge.panel.panel import INTERCEPT
from vcm_bridge.results.fit import Fit

CURVE_ERRORS = ["method", "curve", "time", "bias", "bias_se", "variance", "replicates"]
TRUE_CURVES, ZERO_CURVES = "(true curves)", "(zero curves)"
_N_TIMES, _MOST_CURVES = 25, 6


def errors_over_time(fit: Fit, scored_times: ScoredTimes, fixed_curves: bool) -> dict[str, Any]:
    """The `times`, and under `curves` the mean error and its mean square in one fit, by name."""
    panel = fit.panel
    times = np.linspace(*scored_range(panel, scored_times), _N_TIMES)
    positions, found = curve_errors(fit, times)
    errors = {fit.terms[j]: error for j, error in zip(positions, found.T, strict=True)}
    truth, true = panel.truth(times), list(true_curves(panel))  # type: ignore[misc]
    active = [term for term in true if term != INTERCEPT]

    def spread(term: str) -> float:  # puts curves that are taken together in the response's units
        return 1.0 if term == INTERCEPT else float(panel.column(term).std())

    if fixed_curves:
        curves = {term: _moments([errors[term]], 1) for term in (active or true)[:_MOST_CURVES]}
    else:
        signed = [errors[k] * np.sign(truth[k].to_numpy()) * spread(k) for k in active or true]
        curves = {TRUE_CURVES: _moments(signed, len(signed))} if signed else {}
    if n_null := len(fit.terms) - 1 - len(active):
        wrong = [error * spread(k) for k, error in errors.items() if k not in (INTERCEPT, *active)]
        curves[ZERO_CURVES] = _moments(wrong, n_null)
    return {"times": [times[0], times[-1]], "curves": curves}


def _moments(errors: Sequence[Array], count: int) -> list[list[float]]:
    """Over `count` curves, of which those not given have no error. Six digits keep files small."""
    stacked = np.reshape(errors, (len(errors), _N_TIMES))
    return [[float(f"{v:.6g}") for v in (stacked**k).sum(axis=0) / count] for k in (1, 2)]


def bias_and_variance(replicates: Sequence[Mapping[str, Any]]) -> Iterator[tuple[Any, ...]]:
    """Rows of `CURVE_ERRORS` after the method, from its `errors_over_time` in each replicate.

    Where visits are random, a row is a fixed share of the way from the first to the last.
    """
    for name in dict.fromkeys(name for one in replicates for name in one["curves"]):
        having = [one for one in replicates if name in one["curves"]]
        if (count := len(having)) < 2:
            continue
        first, last = np.mean([one["times"] for one in having], axis=0)
        times = np.linspace(first, last, _N_TIMES)
        means, squares = np.array([one["curves"][name] for one in having]).transpose(1, 0, 2)
        bias, se = means.mean(axis=0), means.std(axis=0, ddof=1) / np.sqrt(count)
        variance = np.maximum(squares.mean(axis=0) - bias**2 + se**2, 0)
        yield from ((name, *row, count) for row in zip(times, bias, se, variance, strict=True))
