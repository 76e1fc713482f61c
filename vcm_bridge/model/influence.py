"""Which terms matter most to a fit, so that plots and reports can lead with them."""

from collections.abc import Sequence

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.model.curves import Curves
from vcm_bridge.panel.panel import INTERCEPT, Panel


def influence(panel: Panel, curves: Curves) -> Array:
    """(terms,) each curve's root mean square over the visits, times its covariate's spread.

    This is in the response's units, whatever the covariate's, and gives little weight to times
    at which few are seen. The intercept gets zero.
    """
    selected = np.flatnonzero(curves.nonzero)
    values = curves(np.quantile(panel.unit_time, (np.arange(200) + 0.5) / 200), selected)
    spread = np.array([panel.column(panel.terms[j]).std() for j in selected])
    sizes = np.zeros(len(panel.terms))
    sizes[selected] = np.sqrt(np.mean(values**2, axis=0)) * spread
    return sizes


def leading_terms(panel: Panel, fitted: Sequence[Curves], most: int) -> list[str]:
    """The intercept and the covariates of most influence; one covariate if only one term fits."""
    sizes = np.array([influence(panel, curves) for curves in fitted])
    # Each fit has one vote in all, so that a method that overfits does not choose for the rest.
    shares = (sizes / np.maximum(sizes.sum(axis=1, keepdims=True), 1e-300)).sum(axis=0)
    ranked = [panel.terms[j] for j in np.argsort(-shares, kind="stable") if shares[j] > 0]
    return ranked[:1] if most == 1 and ranked else [INTERCEPT, *ranked][:most]
