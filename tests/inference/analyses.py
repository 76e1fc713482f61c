"""Two ways to analyse the rows of a study design."""

import re
import warnings

import numpy as np

import vcm_bridge as vcm
from comparisons.study_designs import panel_of
from vcm_bridge.covariance.whitening import WorkingModel
from vcm_bridge.inference.clustered.planning import InferencePlan
from vcm_bridge.model.bases import Basis
from vcm_bridge.model.curves import Curves

CAUSES = ("feedback", "lag", "trends", "nonlinear", "sharp")


def under(rows, noise=1.0, shape=None, within="auto"):
    """The inference for a random intercept, that noise, and any random multiple of a shape."""
    panel = panel_of(rows)
    ones = np.ones(len(panel.common_times))
    factors = np.column_stack([ones, 0 * ones if shape is None else shape])
    working = WorkingModel(panel.response, ones / noise, factors, np.ones(panel.n_subjects))
    nothing = Curves(Basis(False, 1), np.zeros((1, len(panel.terms))))
    return InferencePlan(panel, within).smoothed(working, nothing, [], 1)


def analysed(panel, method="joint", **options):
    """The fit, its effects, and the warnings of both by the one cause that each names."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = vcm.fit(panel, method, **options)
        table = fit.effects()
    said = {}
    for message in (str(one.message) for one in caught):
        causes = [cause for cause in CAUSES if re.search(rf"\b{cause}", message, re.IGNORECASE)]
        assert len(causes) <= 1, message
        said |= dict.fromkeys(causes, message)
    return fit, table, said
