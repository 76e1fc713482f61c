"""The pilot of a binary or count response, on the link's scale. It too belongs to no method."""

from dataclasses import replace

import numpy as np

from vcm_bridge.covariance.latent_step import estimate_latent
from vcm_bridge.covariance.propagation import Working
from vcm_bridge.covariance.schedule import Schedule
from vcm_bridge.evaluation.rehearsal.pilot import Pilot, fit_pilot
from vcm_bridge.families.observations import Observations
from vcm_bridge.panel.panel import Panel


def fit_latent_pilot(panel: Panel) -> tuple[Pilot, Observations]:
    """The pilot, and the panel's observations with any dispersion.

    Its `residuals` are one draw of the subjects' random curves given their responses, from a mixed
    model without covariates. The share that the covariates predict is taken out of their variance,
    since the planted effects put it back.
    """
    given = Observations.of(panel)
    rough = fit_pilot(replace(panel, response=given.start()))
    share = max(rough.explained, 0) / (max(rough.explained, 0) + np.mean(rough.residuals**2))
    errors = estimate_latent(panel, rough.mean_at(panel.time), given_subject=False)
    observations, factors = (
        Observations.of(panel, errors.dispersion),
        errors.factors(panel.unit_time),
    )
    predictor = errors.given_subject(rough.mean_at(panel.time), panel.unit_time)
    schedule = Schedule.by_visit(panel)
    means, roots = Working.start(observations, schedule, predictor, factors).settled().posterior()
    normals = np.random.default_rng(0).standard_normal(means.shape)
    scores = np.sqrt(1 - share) * (means + np.einsum("ikl,il->ik", roots, normals))
    nodes = panel.time_map.to_unit(rough.nodes)
    variances = np.sum(errors.factors(nodes) ** 2, axis=1) + observations.latent_noise()
    return Pilot(
        rough.nodes,
        errors.given_subject(rough.mean, nodes),
        np.sqrt(variances),
        np.sum(factors * scores[panel.subject_index], axis=1),
        float(share * np.mean(np.interp(panel.time, rough.nodes, variances))),
    ), observations
