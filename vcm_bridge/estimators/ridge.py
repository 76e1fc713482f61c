"""The plain rival: ridge regression on all visits pooled."""

from dataclasses import dataclass
from itertools import product
from typing import ClassVar

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from vcm_bridge.arrays import Array, BoolArray, IntArray
from vcm_bridge.checks import CheckedOptions, Count, NonNegative, Positive, Several
from vcm_bridge.covariance.precision import Precision
from vcm_bridge.estimators.joint.design import Regression
from vcm_bridge.estimators.joint.mean import Mean
from vcm_bridge.model.bases import Basis, Stacked, families
from vcm_bridge.model.curves import Curves
from vcm_bridge.model.folds import make_folds
from vcm_bridge.panel.panel import Panel
from vcm_bridge.progress import report_step
from vcm_bridge.results.fit import Fit

PENALTIES = 10.0 ** np.arange(3.5, -4.5, -0.5)
DECAYS = (0.0, 2.0, 4.0, 8.0)


@dataclass(frozen=True, kw_only=True)
class Ridge(CheckedOptions):
    """Minimise N⁻¹‖r‖² + penalty · Σ_jk (1 + k)^decay b_jk² over the curves' coefficients b_jk.

    The covariates are standardised, and the mean curve is not penalised. It ignores the random
    effects, so it has no bands and no protection against confounding, and selects everything.

    Parameters
    ----------
    n_basis : int
        Smooth functions in each curve, at most 41, and at most one for each distinct time.
    penalty : float, optional
        By default chosen by cross-validation, from 10^3.5 down to 10^−4.
    decay : float, optional
        How much harder rough functions are penalised. By default chosen from 0, 2, 4 and 8.
    n_folds : int
        Of whole subjects or clusters.
    """

    name: ClassVar[str] = "ridge"
    uses_clusters: ClassVar[bool] = True
    n_basis: Count = 8
    penalty: Positive | None = None
    decay: NonNegative | None = None
    n_folds: Several = 5

    def fit(self, panel: Panel, *, seed: int = 0) -> Fit:
        """Fit the curves.

        Parameters
        ----------
        panel : Panel
            The data.
        seed : int
            Of the folds.

        Returns
        -------
        Fit
        """
        model = Regression(panel, "non-periodic", exogenous=True)
        largest = families("non-periodic", panel.unit_time)[-1]
        basis = largest.resized(min(self.n_basis, largest.size, len(np.unique(panel.time))))
        pooled = _Pooled(model, basis(panel.unit_time), model.detrended(model.response))
        penalty, decay = self.penalty, self.decay
        if penalty is None or decay is None:
            penalty, decay = self._tune(pooled, make_folds(panel, self.n_folds, seed))
        solution = pooled.solve(np.ones(panel.n_visits, bool), penalty, decay, None, 1e-10)
        x, z = np.split(solution, [len(model.x.values)])
        curves = (model.x.to_terms @ x + model.z.to_terms @ z).T
        mean_basis, mean = _mean_curve(model, Curves(basis, curves))
        coefficients = np.vstack([mean, curves])
        coefficients[-basis.size :, 0] = -curves @ _centres(panel)
        coefficients *= model.unit
        coefficients[0, 0] += model.centre
        details = {"n_basis": basis.size, "penalty": float(penalty), "decay": float(decay)}
        fitted = Curves(Stacked((mean_basis, basis)), coefficients)
        return Fit(self.name, panel, fitted, None, details)

    def _tune(self, pooled: "_Pooled", folds: IntArray) -> tuple[float, float]:
        """Each path of penalties ends two steps after its least error."""
        errors = {}
        for decay in DECAYS if self.decay is None else [self.decay]:
            report_step("cross-validating")
            starts: list[Array | None] = [None] * (folds.max() + 1)
            path: list[float] = []
            for penalty, k in product(
                [self.penalty] if self.penalty else PENALTIES, range(len(starts))
            ):
                if k == 0:
                    if len(path) - np.argmin([np.inf, *path]) >= 2:
                        break
                    path.append(0.0)
                starts[k] = solution = pooled.solve(folds != k, penalty, decay, starts[k], 1e-4)
                path[-1] += np.sum((pooled.response - pooled.predict(solution))[folds == k] ** 2)
                errors[penalty, decay] = np.float32(path[-1])
        return min(errors, key=lambda setting: errors[setting])


@dataclass(frozen=True, eq=False)
class _Pooled:
    """The design, which is never built, cleared of functions of time alone."""

    model: Regression
    functions: Array  # (N, K)
    response: Array  # (N,)

    def predict(self, coefficients: Array) -> Array:
        model = self.model
        x, z = np.split(coefficients, [len(model.x.values)])
        rows = (model.x.values.T @ x)[model.schedule.subject]
        if len(z):
            rows += model.z.values.T @ z
        return model.detrended(np.einsum("ak,ak->a", rows, self.functions))

    def correlate(self, values: Array) -> Array:
        model = self.model
        rows = self.functions * model.detrended(values)[:, None]
        totals = np.add.reduceat(rows, model.schedule.starts[:-1])
        return np.vstack([model.x.values @ totals, model.z.values @ rows])

    def solve(
        self, rows: BoolArray, penalty: float, decay: float, start: Array | None, tolerance: float
    ) -> Array:
        """(P, K) by conjugate gradients, in coordinates where the penalty is a multiple of I."""
        spreads = (1.0 + np.arange(self.functions.shape[1])) ** (-decay / 2)
        score = self.correlate(self.response * rows) * spreads
        if not score.any():
            return score

        def product(flat: Array) -> Array:
            fitted = self.predict(flat.reshape(score.shape) * spreads) * rows
            return (self.correlate(fitted) * spreads).ravel() + penalty * rows.sum() * flat

        matrix = LinearOperator((score.size, score.size), product, dtype=float)
        first = None if start is None else (start / spreads).ravel()
        return cg(matrix, score.ravel(), first, rtol=tolerance)[0].reshape(score.shape) * spreads


def _centres(panel: Panel) -> Array:
    return np.r_[0, panel.x.mean(axis=0), panel.z.mean(axis=0)]


def _mean_curve(model: Regression, curves: Curves) -> tuple[Basis, Array]:
    """The smooth curve through what the centred covariates leave of the response."""
    panel, schedule = model.panel, model.schedule
    x, z = np.split(curves.coefficients[:, 1:].T, [len(panel.x_names)])
    rows = ((panel.x - panel.x.mean(axis=0)) @ x)[panel.subject_index]
    rows += (panel.z - panel.z.mean(axis=0)) @ z
    rest = model.response - np.einsum("ak,ak->a", rows, curves.basis(panel.unit_time))
    variances = np.full(len(schedule.times), max(float(np.var(model.detrended(rest))), 1e-8))
    weights = Precision.of(schedule, np.zeros((len(variances), 1)), variances)
    mean = Mean(families("auto", panel.unit_time), rest, weights)
    own = mean.fit(rest[None], weights).T
    return mean.basis, np.pad(own, ((0, 0), (0, len(panel.terms) - 1)))
