"""Predictions for covariates far outside the range that was fitted."""

import warnings

import numpy as np

from vcm_bridge.errors import VcmWarning
from vcm_bridge.inference.assumptions.check import MOST_NAMED, Check
from vcm_bridge.panel.panel import Panel

FAR = 0.5  # of a range's width; beyond that of 50 normal values lies one new value in 10,000


def warn_of_extrapolation(training: Panel, rows: Panel) -> None:
    """Of `rows` to be predicted from a fit to `training`. Splines have a warning of their own."""
    if rows is training:
        return
    seen, given = (_ranges(panel) for panel in (training, rows))
    found = []
    for term, (low, high) in seen.items():
        least, most = given.get(term, (low, high))
        beyond, value = max((low - least, least), (most - high, most))
        if beyond > FAR * (high - low) > 0 and term not in training.shaped:
            text = f"{term!r} is {value:.4g}, and was fitted from {low:.4g} to {high:.4g}"
            found.append((beyond / (high - low), text))
    if found:
        texts = [text for _, text in sorted(found, reverse=True)]
        more = f"; and {len(texts) - MOST_NAMED} more" * (len(texts) > MOST_NAMED)
        check = Check(
            "extrapolation",
            (),
            f"Some rows lie far outside the fitted range: {'; '.join(texts[:MOST_NAMED])}{more}.",
            "Their predictions extrapolate an effect where no data bear it out.",
            "Check those values and their units, and distrust those predictions.",
        )
        warnings.warn(check.message, VcmWarning, stacklevel=3)


def _ranges(panel: Panel) -> dict[str, tuple[float, float]]:
    lows = np.r_[panel.x.min(axis=0, initial=np.inf), panel.z.min(axis=0, initial=np.inf)]
    highs = np.r_[panel.x.max(axis=0, initial=-np.inf), panel.z.max(axis=0, initial=-np.inf)]
    return dict(zip(panel.terms[1:], zip(lows, highs, strict=True), strict=True))
