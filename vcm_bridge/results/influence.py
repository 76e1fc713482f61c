"""Which subjects move a fit most."""

import numpy as np
import pandas as pd

from vcm_bridge.covariance.whitening import Whitening, WorkingModel
from vcm_bridge.inference.curve_variance import covariates
from vcm_bridge.model.influence import influence
from vcm_bridge.model.wild import wild_responses
from vcm_bridge.results.family_subjects import FamilyModel
from vcm_bridge.results.subjects import SubjectModel

_MOST_TERMS = 30
_RIDGE = 1e-6  # for a term that one subject alone determines, whose distance is then very large


def subject_influence(model: SubjectModel) -> pd.DataFrame:
    """Cook's distance of each subject, the largest first, and the term that it moves most.

    So that one measure serves every method, it is that of generalised least squares on straight
    lines, for the intercept and the covariates of most influence.
    """
    panel = model.panel
    ranked = np.argsort(-influence(panel, model.curves)[1:], kind="stable")[:_MOST_TERMS] + 1
    terms = [panel.terms[j] for j in ranked if np.ptp(panel.column(panel.terms[j]))]
    values = covariates(panel, terms)
    values = (values - values.mean(axis=0)) / np.ptp(values, axis=0)
    values = np.vstack([np.ones(panel.n_visits), values.T])
    if isinstance(model, FamilyModel):
        precisions = model.working.schedule.weights
    else:
        precisions = 1 / model.noise_variance(panel.unit_time)
    factors, scales = model.errors.factors(panel.unit_time), np.ones(panel.n_subjects)
    if wild_responses(panel).any():  # a covariance that has grown to meet them would hide them
        precisions, factors = np.full(panel.n_visits, np.median(precisions)), 0 * factors
    whiten = Whitening(panel, WorkingModel(model.residuals, precisions, factors, scales))
    design = whiten(np.vstack([values, values * (panel.unit_time - panel.unit_time.mean())]))
    basis, sizes, turn = np.linalg.svd(design.T, full_matrices=False)
    seen = sizes > _RIDGE * sizes[0]
    basis, spread = basis[:, seen], turn[seen] / sizes[seen, None]
    residuals = whiten(model.residuals[None])[0]
    residuals -= basis @ (residuals @ basis)
    left = (1 + _RIDGE) * np.eye(basis.shape[1]) - whiten.schedule.products(basis, basis)
    scores = whiten.schedule.totals(basis.T * residuals).T
    shifts = np.linalg.solve(left, scores[:, :, None])[:, :, 0]
    moved = np.abs(shifts @ spread) / np.maximum(np.linalg.norm(spread, axis=0), 1e-300)
    table = pd.DataFrame(
        {
            "subject": list(panel.subjects),
            "distance": np.mean(shifts**2, axis=1),
            "term": np.array([panel.terms[0], *terms])[moved.argmax(axis=1) % len(values)],
            "shift": moved.max(axis=1),
        }
    )
    return table.sort_values("distance", ascending=False, kind="stable", ignore_index=True)
