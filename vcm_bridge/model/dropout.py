"""Whether subjects leave because of their responses, which only a mixed model allows for."""

import numpy as np

from vcm_bridge.model.curves import Curves
from vcm_bridge.model.design import TermDesign
from vcm_bridge.model.population import population_values
from vcm_bridge.panel.panel import Panel

LEAST_EVIDENCE = 3.0  # standard errors


def dropout_warning(panel: Panel, curves: Curves, remedy: str = "Use joint.") -> tuple[str, ...]:
    """For a method that describes the visits made: a warning if, at any one time, the residuals of
    those who are seen for the last time differ from those of the rest."""
    if not panel.continuous or np.ptp(panel.time[panel.starts[1:] - 1]) == 0:
        return ()
    design = TermDesign.standardised(panel, panel.response - population_values(panel, curves))
    last = np.zeros(panel.n_visits)
    last[panel.starts[1:] - 1] = 1
    products = design.detrended(last) * design.detrended(design.response)
    scores = np.bincount(panel.clusters[panel.subject_index], products)
    if abs(scores.sum()) <= LEAST_EVIDENCE * np.sqrt(scores @ scores):
        return ()
    return (
        f"Subjects tend to leave after {'high' if scores.sum() > 0 else 'low'} responses. This "
        "method's later curves and bands describe those who stay, and not the population. "
        f"{remedy}",
    )
