"""Fits whose curves, and perhaps whose errors, are the true ones."""

from functools import partial

import numpy as np
import pandas as pd

import vcm_bridge as vcm
from vcm_bridge.model.effects import ErrorModel

LINE = partial(np.polynomial.polynomial.polyvander, deg=1)
CURVES = np.array([[1.0, 0.5], [4.0, -1.0]])  # (Intercept) and x, each a line
FACTORS = np.array([[1.0, 0.0], [0.5, 2.0]])  # a random line
NOISE = 0.25
ROLES = {"subject": "id", "time": "t", "response": "y"}


def lines(n, m, seed=0, last=1.0):
    """Visits at random times of subjects whose random effects are lines."""
    rng = np.random.default_rng(seed)
    ids = np.repeat(np.arange(n), m)
    t, x = rng.uniform(0, last, n * m), rng.normal(size=n)[ids]
    mean = np.sum(LINE(t) @ CURVES * LINE(x), axis=1)
    own = np.sum(LINE(t) @ FACTORS * rng.normal(size=(n, 2))[ids], axis=1)
    y = mean + own + rng.normal(0, NOISE**0.5, n * m)
    return pd.DataFrame({"id": ids, "t": t, "y": y, "x": x})


def true_fit(frame, errors=True, **fields):
    panel = vcm.Panel.from_frame(frame, **ROLES, time_range=(0, 1))
    known = ErrorModel(vcm.Curves(LINE, FACTORS), vcm.Curves(LINE, [[np.log(NOISE)], [0]]))
    curves = vcm.Curves(LINE, CURVES)
    return vcm.Fit("truth", panel, curves, errors=known if errors else None, **fields)
