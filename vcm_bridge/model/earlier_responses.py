"""The covariates that are made of the subject's own earlier responses."""

import numpy as np

from vcm_bridge.panel.panel import Panel

EXACT = 0.9999  # a correlation that only a copy reaches, even a rounded or rescaled one
FEWEST_PAIRS = 20  # of visits; among fewer, two 0/1 columns may agree by chance


def earlier_responses(panel: Panel) -> frozenset[str]:
    """Those that the formula makes so, and copies of the previous response or its running total."""
    later = np.flatnonzero(np.diff(panel.subject_index) == 0) + 1
    if len(later) < FEWEST_PAIRS or not panel.z_names:
        return frozenset(panel.response_lags)
    responses = panel.response[np.array([later - 1, later])]
    responses = responses - responses.mean(axis=1, keepdims=True)
    responses /= np.maximum(np.abs(responses).max(axis=1, keepdims=True), 1e-300)
    responses /= np.maximum(np.linalg.norm(responses, axis=1, keepdims=True), 1e-300)
    copies = np.zeros(len(panel.terms), bool)
    for term, column in zip(np.flatnonzero(panel.varying), panel.z.T, strict=True):
        values = column[later]
        for own, sources in ((values, responses[:1]), (values - column[later - 1], responses)):
            own = (own - own.mean()) / (np.ptp(own) or 1.0)
            copies[term] |= np.abs(sources @ own).max() > EXACT * np.linalg.norm(own)
    found = (name for name, own in panel.units.items() if any(copies[j] for j in own))
    return frozenset([*panel.response_lags, *found])
