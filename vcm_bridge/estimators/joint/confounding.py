"""The parts of a time-varying covariate through which a random curve may confound it.

They are each subject's average, and its own slow trend. With curves of their own in the model,
γ is left to the rapid variation whenever the data show that the parts act differently.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from vcm_bridge.arrays import Array
from vcm_bridge.covariance.schedule import Schedule
from vcm_bridge.estimators.joint import settings
from vcm_bridge.inference.clustered.controls import Candidates
from vcm_bridge.model.bases import Basis
from vcm_bridge.model.columns import NEGLIGIBLE, Columns, standardise
from vcm_bridge.model.design import TermDesign
from vcm_bridge.panel.panel import Panel
from vcm_bridge.terms.margins import (
    Averages,
    OwnTrends,
    Varying,
    afforded_polynomials,
    subject_averages,
)


def averages_margin(design: TermDesign, names: tuple[str, ...]) -> Averages:
    """Of these covariates, less their regression on the time-invariant ones that predict them.

    So β keeps its meaning: the random curve has mean zero given x, whatever x does to z.
    """
    panel, x = design.panel, design.x
    raw = subject_averages(panel)
    # Rounding errors must not pass for differences between subjects.
    raw[:, np.ptp(raw, axis=0) < NEGLIGIBLE * np.ptp(panel.z, axis=0)] = 0
    averages = standardise(panel, raw, len(panel.terms) - raw.shape[1], design.guide)
    averages = averages.take(np.isin(averages.names, names))
    if x.names and averages.names:
        slopes = _slopes_on(x, averages.values)
        to_terms = sparse.csc_array(averages.to_terms - x.to_terms @ slopes)
        averages = replace(averages, to_terms=to_terms).rescaled(
            averages.values - slopes.T @ x.values
        )
    return Averages.of(panel, averages)


def trends_margin(panel: Panel, z: Columns, drift: Basis, degree: int) -> OwnTrends | None:
    """Of the highest degrees, up to this, that leave enough of the variation within subjects."""
    schedule, whole = Schedule.of(panel), Varying.of(panel, z, drift)
    degree = min(degree, (int(schedule.counts.max()) - 1) // settings.VISITS_PER_DEGREE)
    polynomials = afforded_polynomials(schedule, degree, settings.VISITS_PER_DEGREE)
    values = whole.at(panel, panel.unit_time)
    parts = np.transpose(
        [np.sum(schedule.totals(values * one) ** 2, axis=1) for one in polynomials]
    )
    within = z.unit_sums(np.vecdot(values, values) - parts[:, 0])
    taken = np.cumsum(z.unit_sums(parts[:, 1:]), axis=1)
    degrees = np.sum(taken < (1 - settings.LEAST_RAPID) * within[:, None], axis=1)[z.owners]
    squares = np.sum(parts[:, 1:] * (np.arange(degree) < degrees[:, None]), axis=1)
    sizes = np.sqrt(squares / panel.n_visits)
    if not (kept := z.unit_sums(sizes) > NEGLIGIBLE).any():
        return None
    scales = sparse.diags_array(1 / np.where(sizes > NEGLIGIBLE, sizes, 1))
    scaled = replace(z, to_terms=sparse.csc_array(z.to_terms @ scales)).take(kept)
    fields = vars(Varying.of(panel, scaled, drift))
    return OwnTrends(
        **fields, degrees=degrees[kept[z.owners]], visits_per_degree=settings.VISITS_PER_DEGREE
    )


def _slopes_on(x: Columns, averages: Array) -> sparse.csc_array:
    """(P, count) of centred (count, n) averages on the columns that evidently predict them."""
    found = Candidates(x.values, x.owners.tolist(), ()).partners([(a[None], ()) for a in averages])
    slopes = sparse.lil_array((len(x.values), len(averages)))
    for j, partners in enumerate(found):
        if len(partners.columns):
            slopes[partners.columns, j] = partners.slopes[0]
    return sparse.csc_array(slopes)
