"""Pupils in schools, seen by raters, and a fit whose posterior is written by hand."""

import numpy as np
import pandas as pd

import vcm_bridge as vcm
from vcm_bridge.model.bases import Basis
from vcm_bridge.model.effects import ErrorModel

LEVEL, LINE = Basis(False, 1), Basis(False, 2)
SCHOOL, RATER, PUPIL = np.array([[0.8, 0], [0.2, 0.4]]), np.array([[0.6]]), np.diag([0.7, 0.3])
NOISE, CURVES = 0.25, np.array([[1.0, 0.5]])
ROLES = {"subject": "id", "time": "t", "response": "y", "time_range": (0, 1)}
SHAPE = (2, 60)


def visits(n_pupils, schools, raters, seed=0, first_id=0):
    """Responses that follow no model, which the identities here do not need."""
    rng, pupil = np.random.default_rng(seed), np.repeat(np.arange(n_pupils), 3)
    return pd.DataFrame(
        {
            "id": first_id + pupil,
            "t": np.tile([0, 0.5, 1], n_pupils),
            "x": rng.normal(size=n_pupils)[pupil],
            "school": np.array(list(schools))[pupil % len(schools)],
            "rater": rng.choice(raters, len(pupil)),
            "y": rng.normal(size=len(pupil)),
        }
    )


TRAINING = visits(40, "ABCDE", [1, 2, 3, 4])


def hand_made(rows=TRAINING, spread=0.0, drawn_variances=False, **options):
    """Only the groups' effects vary between draws, by `spread`, and if asked their variances."""
    panel = vcm.Panel.from_frame(rows, **ROLES, formula="x + (t | school) + (1 | rater)", **options)
    rng, groups = np.random.default_rng(1), []
    for one, basis, root in zip(panel.groupings, (LINE, LEVEL), (SCHOOL, RATER), strict=True):
        size = (len(one.ids), len(root))
        effects = rng.normal(size=size) @ root.T + spread * rng.normal(size=(*SHAPE, *size))
        roots = root * np.exp(0.3 * drawn_variances * rng.normal(size=(*SHAPE, 1, 1)))
        groups.append(vcm.GroupDraws(one.name, basis, effects, roots))
    posterior = vcm.Posterior(
        vcm.CurveDraws(LEVEL, np.tile(CURVES, (*SHAPE, 1, 1))),
        vcm.ErrorDraws([[NOISE]], LINE, PUPIL[None, None]),
        groups=groups,
    )
    errors = ErrorModel(vcm.Curves(LINE, PUPIL), vcm.Curves(LEVEL, np.log([[NOISE]])))
    curves = vcm.Curves(LEVEL, CURVES)
    return vcm.Fit("by hand", panel, curves, errors=errors, posterior=posterior, favoured=("x",))


def means(fit, rows):
    """(draws, N) the curves, and the effects of those groups that were fitted."""
    total = np.tile(CURVES[0, 0] + CURVES[0, 1] * rows["x"].to_numpy(), (np.prod(SHAPE), 1))
    for grouping, drawn in zip(fit.panel.groupings, fit.posterior.groups, strict=True):
        for row, (key, time) in enumerate(zip(rows[grouping.name], rows["t"], strict=True)):
            if key in grouping.ids:
                effects = drawn.effects[:, :, grouping.ids.index(key)]
                total[:, row] += (effects @ drawn.basis(np.array([time]))[0]).ravel()
    return total


def covariance(rows, noise=NOISE):
    """(N, N) of the pupils, the groups that were not fitted, and the noise."""
    total, time = noise * np.eye(len(rows)), rows["t"].to_numpy()
    for name, basis, root in ("id", LINE, PUPIL), ("school", LINE, SCHOOL), ("rater", LEVEL, RATER):
        keys, factors = rows[name].to_numpy(), basis(time) @ root
        new = ~rows[name].isin(TRAINING[name]).to_numpy() | (name == "id")
        total += (keys[:, None] == keys) * new * (factors @ factors.T)
    return total
