"""Quick methods with known behaviour, and a small spec, that worker processes can import."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import norm

from vcm_bridge import Curves, Fit, InferenceError
from vcm_bridge.basis import FourierBasis
from vcm_bridge.model.band import Band

FITS = []  # the name and seed of each fit made in this process


@dataclass(frozen=True)
class LeastSquares:
    """Pooled least squares without an intercept. It fails on seeds divisible by `fails_on`."""

    n_basis: int = 3
    fails_on: int = 0
    name: str = "least-squares"

    def fit(self, panel, *, seed=0):
        FITS.append((self.name, seed))
        if self.fails_on and seed % self.fails_on == 0:
            raise ArithmeticError("unlucky")
        basis = FourierBasis(self.n_basis)
        blocks = [panel.column(term)[:, None] * basis(panel.unit_time) for term in panel.terms[1:]]
        solution = np.linalg.lstsq(np.hstack(blocks), panel.response, rcond=None)[0]
        coefficients = np.column_stack([np.zeros(self.n_basis), *solution.reshape(len(blocks), -1)])
        return Fit(self.name, panel, Curves(basis, coefficients))


@dataclass(frozen=True)
class Wedge:
    """Zero curves, with the band ±t, intervals from t − 1/2 up, and the p-value of a fixed z."""

    name: str = "wedge"
    meaning: str = "confidence"

    def fit(self, panel, *, seed=0):
        curves = Curves(FourierBasis(1), np.zeros((1, len(panel.terms))))
        return Fit(self.name, panel, curves, self, {"n_visits": panel.n_visits}, warnings=("flat",))

    def band(self, term, unit_time, level, kind):
        if term == 2:
            raise InferenceError("No band for the second covariate.")
        lower = -unit_time if kind == "simultaneous" else unit_time - 0.5
        return Band(0 * unit_time, lower, unit_time)

    def p_value(self, term):
        return 2 * norm.sf(term)


def small_spec(**changes):
    design = {"n_subjects": [20, 40], "n_times": 8, "n_invariant": 3, "n_active": 1}
    spec = {"seed": 3, "replicates": 3, "methods": [LeastSquares()], "design": design}
    return spec | {"fresh_subjects": False} | changes


def without_times(replicates):
    return replicates.drop(columns="seconds")
