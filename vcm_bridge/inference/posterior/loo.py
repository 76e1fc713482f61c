"""Leave-one-subject-out cross-validation by Pareto smoothing (Vehtari, Gelman and Gabry, 2017)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from vcm_bridge.arrays import Array
from vcm_bridge.errors import InferenceError, listing
from vcm_bridge.inference.posterior.convergence import effective_size

LARGEST_K = 0.7  # beyond it, no feasible number of draws makes the estimate reliable
FEWEST_DRAWS = 25  # a fifth of them make the tail, whose fit needs five


@dataclass(frozen=True, eq=False, repr=False)
class Loo:
    """How well the model would predict each subject, had that subject been left out.

    Attributes
    ----------
    elpd, se : float
        The expected log predictive density, summed over subjects, and its standard error.
    p_loo : float
        The effective number of parameters: how much higher the density is in the sample.
    pointwise : DataFrame
        By subject: `elpd`, `p_loo` and `pareto_k`.
    log_likelihood : ndarray
        Chains by draws by the subjects of `pointwise`: what R's `loo::loo` takes, once transposed.
    threshold : float
        A subject's figure cannot be trusted if its `pareto_k` is above this.
    warnings : tuple of str
        Why the result cannot be trusted, if it cannot.
    notes : tuple of str
        What the result leaves out of account.
    response_digest : str
        Two results can be compared only if this is the same: it stands for the responses.
    """

    elpd: float
    se: float
    p_loo: float
    pointwise: pd.DataFrame
    log_likelihood: Array
    threshold: float
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    response_digest: str = ""

    @property
    def pareto_k(self) -> pd.Series:
        """By subject, the shape of the tail of its importance weights."""
        return self.pointwise.pareto_k

    def __repr__(self) -> str:
        head = (
            f"Leave one subject out: elpd {self.elpd:.1f} (standard error {self.se:.1f}), p_loo "
            f"{self.p_loo:.1f}, largest Pareto k {self.pareto_k.max():.2f}."
        )
        return "\n".join([head, *self.warnings, *self.notes])


def leave_one_out(log_likelihood: Array, subjects: pd.Index) -> Loo:
    """From the (chains, draws, subjects) log densities."""
    count = log_likelihood[..., 0].size
    if count < FEWEST_DRAWS:
        raise InferenceError(
            f"loo needs {FEWEST_DRAWS} posterior draws, and the fit has {count}. Raise n_draws."
        )
    rows = [_of_subject(values) for values in np.moveaxis(log_likelihood, 2, 0)]
    table = pd.DataFrame(rows, subjects, ["elpd", "p_loo", "pareto_k"])
    threshold = float(min(1 - 1 / np.log10(count), LARGEST_K))
    doubtful = table.pareto_k[table.pareto_k > threshold].sort_values(ascending=False)
    warning = (
        f"loo cannot be trusted: for {len(doubtful)} of {len(table)} subjects Pareto's k is above "
        f"{threshold:.2f} ({listing(doubtful.index)}). Leaving one of them out changes the "
        "posterior too much, and the elpd is likely too high. vcm.compare refits without them."
    )
    se = np.sqrt(len(table)) * table.elpd.std()
    elpd, p_loo = float(table.elpd.sum()), float(table.p_loo.sum())
    warned = (warning,) if len(doubtful) else ()
    return Loo(elpd, float(se), p_loo, table, log_likelihood, threshold, warned)


def _of_subject(values: Array) -> tuple[float, float, float]:
    from arviz_stats.base import array_stats

    flat, count = values.ravel(), values.size
    efficiency = effective_size(np.exp(values - values.max())) / count
    # R's loo rounds the tail's length up, and the library down: this makes them equal.
    tail = np.ceil(3 * np.sqrt(count / efficiency))
    try:
        with np.errstate(all="ignore"):
            weights, shape = array_stats.psislw(flat, r_eff=9 * count / (tail + 0.5) ** 2)
    except ValueError:  # the largest weights are equal, so they have no tail to fit
        weights, shape = -flat - logsumexp(-flat), np.inf if np.ptp(flat) else 0.0
    elpd = float(logsumexp(weights + flat))
    in_sample = float(logsumexp(flat) - np.log(count))
    return elpd, in_sample - elpd, np.inf if np.isnan(shape) else float(shape)
