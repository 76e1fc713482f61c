"""Ordinary study designs, each of which breaks one assumption. The covariate in question is `a`."""

import re
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

import vcm_bridge as vcm
from vcm_bridge.covariance.whitening import WorkingModel
from vcm_bridge.inference.clustered.planning import InferencePlan
from vcm_bridge.model.bases import Basis
from vcm_bridge.model.curves import Curves

CAUSES = ("feedback", "lag", "trends", "nonlinear", "sharp")


def long(y, **columns):
    """From (n, m) responses, and (n,) or (n, m) covariates."""
    n, m = y.shape
    values = {name: np.repeat(v, m) if v.ndim == 1 else v.ravel() for name, v in columns.items()}
    visits = {"id": np.repeat(np.arange(n), m), "t": np.tile(np.arange(m), n), "y": y.ravel()}
    return pd.DataFrame(visits | values)


def errors(rng, n, m):
    """A random intercept, and noise."""
    return rng.normal(size=(n, 1)) + rng.normal(size=(n, m))


def coins(rng, chances):
    return 1.0 * (rng.random(chances.shape) < chances)


def irregular(rng, rows):
    """With the times moved, and a tenth of the visits missed."""
    return rows.assign(t=rows.t + rng.uniform(-0.4, 0.4, len(rows)))[rng.random(len(rows)) < 0.9]


def sound(rng):
    level = rng.normal(size=(100, 1))
    a = level + rng.normal(size=(100, 6))
    return long(a + level + errors(rng, 100, 6), a=a)


def feedback(rng, m=6):
    """A useless drug, given after high readings."""
    y = errors(rng, 200, m + 1)
    return long(y[:, 1:], a=coins(rng, expit(2 * y[:, :-1])))


def delayed(rng, visits=1):
    """A randomised drug that acts so many visits later."""
    a = coins(rng, np.full((120, 8 + visits), 0.5))
    return long(a[:, :-visits] + errors(rng, 120, 8), a=a[:, visits:])


def building(rng):
    """A law whose effect grows over six years."""
    since = np.arange(14) - rng.integers(3, 16, (80, 1))
    return long(np.clip(since, 0, 6) + errors(rng, 80, 14), a=1.0 * (since >= 0))


def confounded_trends(rng):
    """A useless covariate whose trend goes with the subject's."""
    trend = rng.normal(size=(120, 1)) * np.linspace(-1, 1, 6)
    return long(1.5 * trend + errors(rng, 120, 6), a=trend + 0.5 * rng.normal(size=(120, 6)))


def panel_of(rows, **options):
    return vcm.Panel.from_frame(rows, subject="id", time="t", response="y", **options)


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
