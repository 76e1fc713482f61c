"""The rank of the truth among posterior draws, and the test that such ranks are uniform."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.polynomial.legendre import legvander
from scipy.special import chdtrc

from vcm_bridge.arrays import Array
from vcm_bridge.errors import InferenceError
from vcm_bridge.inference.posterior.draws import weighted_sum
from vcm_bridge.results.fit import Fit
from vcm_bridge.results.summary import holm

_PLACES = {"early": 0.1, "middle": 0.5, "late": 0.9}  # quantiles of the visits' times
_MOST_TERMS = 6
_DEGREES = 4  # of the polynomials that the test looks for: bias, spread, skew and tails


@dataclass(frozen=True)
class Ranks:
    """A study's measure: how many of `n_draws` evenly spaced draws lie below each true value."""

    n_draws: int
    terms: tuple[str, ...] | None = None

    def __call__(self, fit: Fit) -> dict[str, float]:
        if fit.posterior is None:
            raise InferenceError(f"{fit.method} gives no posterior draws to calibrate.")
        panel, posterior = fit.panel, fit.posterior.drawn
        total = int(np.prod(posterior.shape))
        if total < self.n_draws:
            raise InferenceError(f"{fit.method} gives {total} draws. Lower n_ranked to as many.")
        chosen = ((np.arange(self.n_draws) + 0.5) * total / self.n_draws).astype(np.intp)
        places = np.quantile(panel.time, list(_PLACES.values()))
        times = np.r_[places, panel.time]
        truth = panel.truth(times).reindex(columns=list(panel.terms), fill_value=0.0)  # type: ignore[misc]
        unit_time = panel.time_map.to_unit(times)
        values: dict[str, Array] = {}
        residuals = np.tile(panel.response, (1 + self.n_draws, 1))
        for term in panel.terms:  # each quantity has the truth first, and then the draws
            basis, draws = weighted_sum(posterior, {panel.position(term): 1.0})
            curves = np.vstack([truth[term], (basis(unit_time) @ draws[:, chosen]).T])
            residuals -= panel.column(term) * curves[:, len(places) :]
            if term in (self.terms or panel.terms[:_MOST_TERMS]):
                values |= {f"{term}, {name}": curves[:, k] for k, name in enumerate(_PLACES)}
                values[f"{term}, size"] = np.mean(curves[:, len(places) :] ** 2, axis=1)
        # A sampler that ignored the data would pass on the curves alone, but not on this.
        values["residual sum of squares"] = np.sum(residuals**2, axis=1)
        if (noise := getattr(panel.truth, "noise_variance", None)) and posterior.errors:
            drawn = np.broadcast_to(posterior.errors.noise, posterior.shape).ravel()
            values["noise variance"] = np.r_[noise, drawn[chosen]]
        rng = np.random.default_rng(int(panel.digest[:12], 16))
        return {name: _rank(one, rng) for name, one in values.items()}


def uniformity(ranks: pd.DataFrame, n_draws: int) -> pd.DataFrame:
    """By quantity: Neyman's smooth test, and its first two components as z-scores.

    `bias` is positive if the draws are too high, and `narrowness` if they spread too little.
    """
    points = np.linspace(-1, 1, n_draws + 1)
    axes, triangle = np.linalg.qr(legvander(points, min(_DEGREES, n_draws)))
    polynomials = (axes * np.sign(np.diag(triangle)))[:, 1:] * np.sqrt(len(points))
    rows = []
    for _, column in ranks.items():
        found = column.dropna().to_numpy(dtype=np.intp)
        scores = polynomials[found].sum(axis=0) / np.sqrt(len(found))
        rows.append((len(found), -scores[0], scores[1], chdtrc(len(scores), scores @ scores)))
    names = ["replicates", "bias", "narrowness", "p_value"]
    table = pd.DataFrame(rows, ranks.columns.rename("quantity"), names)
    return table.assign(p_adjusted=holm(table["p_value"].to_numpy()))


def _rank(values: Array, rng: np.random.Generator) -> float:
    """Of the first among the rest. Ties, as between curves that are zero, are broken at random."""
    truth, draws = values[0], values[1:]
    return float(np.sum(draws < truth) + rng.integers(np.sum(draws == truth) + 1))
