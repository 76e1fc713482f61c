"""The `ridge` method."""

from dataclasses import dataclass, replace
from itertools import product
from typing import ClassVar

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from vcm_bridge.arrays import Array, BoolArray, IntArray
from vcm_bridge.checks import CheckedOptions, Count, NonNegative, Positive, Several
from vcm_bridge.covariance.precision import Precision
from vcm_bridge.estimators.ridge.mean import Mean
from vcm_bridge.estimators.ridge.scaling import Scaled
from vcm_bridge.families.names import FAMILIES
from vcm_bridge.families.observations import Observations
from vcm_bridge.families.regression import reweighted
from vcm_bridge.model.bases import Basis, Stacked, families
from vcm_bridge.model.curves import Curves
from vcm_bridge.model.dropout import dropout_warning
from vcm_bridge.model.folds import make_folds
from vcm_bridge.model.wild import left_out
from vcm_bridge.panel.panel import Panel
from vcm_bridge.progress import report_step
from vcm_bridge.results.fit import Fit

PENALTIES = 10.0 ** np.arange(3.5, -4.5, -0.5)
DECAYS = (0.0, 2.0, 4.0, 8.0)
_PILOT = (0.1, 2.0)  # the penalty and decay of the fit that gives tuning its dispersion
_Solution = tuple[Array, Array]  # coefficients, and the predictor


@dataclass(frozen=True, kw_only=True)
class Ridge(CheckedOptions):
    """Minimise N⁻¹‖r‖² + penalty · Σ_jk (1 + k)^decay b_jk² over the curves' coefficients b_jk.

    The covariates are standardised, and the mean curve is not penalised. It ignores the random
    effects, so it has no bands and no protection against confounding, and selects everything.
    For binary and count responses ‖r‖² is the deviance, N is the information on a constant, and
    the curves are population averages.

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
    keep_wild : bool
        False leaves out the responses that lie wildly far from the rest. They are named either way.
    """

    name: ClassVar[str] = "ridge"
    uses_clusters: ClassVar[bool] = True
    families: ClassVar[tuple[str, ...]] = FAMILIES
    takes_weights: ClassVar[bool] = True
    n_basis: Count = 8
    penalty: Positive | None = None
    decay: NonNegative | None = None
    n_folds: Several = 5
    keep_wild: bool = True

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
        observations = Observations.of(panel)
        if panel.continuous:
            weights = observations.weights / observations.weights.mean()
            given = weights if panel.sizes else None
            model = Scaled.gaussian(panel, given, self.keep_wild)
            observations = replace(observations, values=model.design.response, weights=weights)
        else:
            model = Scaled.linked(panel)
            observations = observations.shifted(model.centre)
        largest = families("non-periodic", panel.unit_time)[-1]
        basis = largest.resized(min(self.n_basis, largest.size, len(np.unique(panel.time))))
        pooled = _Pooled(model, basis(panel.unit_time), observations).with_dispersion(*_PILOT)
        penalty, decay = self.penalty, self.decay
        if penalty is None or decay is None:
            penalty, decay = self._tune(pooled, make_folds(panel, self.n_folds, seed))
        pooled, every = pooled.with_dispersion(penalty, decay), np.ones(panel.n_visits, bool)
        solution, predictor = pooled.solve(every, penalty, decay, None, 1e-10)
        x, z = np.split(solution, [len(model.design.x.values)])
        curves = (model.design.x.to_terms @ x + model.design.z.to_terms @ z).T
        mean_basis, mean = _mean_curve(pooled, Curves(basis, curves), predictor)
        coefficients = np.vstack([mean, curves])
        coefficients[-basis.size :, 0] = -curves @ _centres(panel)
        coefficients *= model.unit
        coefficients[0, 0] += model.centre
        details = {"n_basis": basis.size, "penalty": float(penalty), "decay": float(decay)}
        if pooled.observations.dispersion is not None:
            details["dispersion"] = pooled.observations.dispersion
        fitted = Curves(Stacked((mean_basis, basis)), coefficients)
        details |= left_out(model.wild)
        return Fit(self.name, panel, fitted, None, details, warnings=dropout_warning(panel, fitted))

    def _tune(self, pooled: "_Pooled", folds: IntArray) -> tuple[float, float]:
        """Each path of penalties ends two steps after its least error."""
        errors, observations = {}, pooled.observations
        for decay in DECAYS if self.decay is None else [self.decay]:
            report_step("cross-validating")
            starts: list[_Solution | None] = [None] * (folds.max() + 1)
            path: list[float] = []
            for penalty, k in product(
                [self.penalty] if self.penalty else PENALTIES, range(len(starts))
            ):
                if k == 0:
                    if len(path) - np.argmin([np.inf, *path]) >= 2:
                        break
                    path.append(0.0)
                starts[k] = _, predictor = pooled.solve(folds != k, penalty, decay, starts[k], 1e-4)
                path[-1] += observations.deviance(observations.mean(predictor))[folds == k].sum()
                errors[penalty, decay] = np.float32(path[-1])
        return min(errors, key=lambda setting: errors[setting])


@dataclass(frozen=True, eq=False)
class _Pooled:
    """The design, which is never built, beside functions of time alone that are not penalised."""

    model: Scaled
    functions: Array  # (N, K)
    observations: Observations  # centred, and if Gaussian of unit scale

    def predict(self, coefficients: Array) -> Array:
        model = self.model
        x, z = np.split(coefficients, [len(model.design.x.values)])
        rows = (model.design.x.values.T @ x)[model.schedule.subject]
        if len(z):
            rows += model.design.z.values.T @ z
        return np.einsum("ak,ak->a", rows, self.functions)

    def correlate(self, values: Array) -> Array:
        model = self.model
        rows = self.functions * values[:, None]
        totals = np.add.reduceat(rows, model.schedule.starts[:-1])
        return np.vstack([model.design.x.values @ totals, model.design.z.values @ rows])

    def solve(
        self,
        rows: BoolArray,
        penalty: float,
        decay: float,
        start: _Solution | None,
        tolerance: float,
    ) -> _Solution:
        """(P, K) coefficients and the (N,) predictor, from the marked rows."""
        observations, shape = self.observations, self.correlate(np.zeros(len(rows))).shape
        found, predictor = start or (np.zeros(shape), observations.start())
        linear, space = not observations.family.ratio, self.model.design.trend_space
        spreads = (1.0 + np.arange(self.functions.shape[1])) ** (-decay / 2)
        ridge = penalty * observations.working(np.zeros(len(rows)))[1][rows].sum()

        def least_squares(response: Array, weights: Array) -> Array:
            """By conjugate gradients, in coordinates where the penalty is a multiple of I."""
            nonlocal found
            # Odds and rates at a time without events need a prior: variance 1 for each function.
            weighted = space.T * (weights if linear else weights * rows)
            prior = np.eye(space.shape[1]) * (not linear) / len(rows)
            smoother = np.linalg.solve(weighted @ space + prior, weighted)

            def gradient(values: Array) -> Array:
                rest = (values - space @ (smoother @ values)) * weights * rows
                return self.correlate(rest - (rest @ space) @ smoother) * spreads

            def product(flat: Array) -> Array:
                fitted = self.predict(flat.reshape(shape) * spreads)
                return gradient(fitted).ravel() + ridge * flat

            score = gradient(response)
            matrix = LinearOperator((score.size, score.size), product, dtype=float)
            first = (found / spreads).ravel()
            solved = cg(matrix, score.ravel(), first, rtol=tolerance)[0] if score.any() else score
            found = solved.reshape(shape) * spreads
            fitted = self.predict(found)
            return fitted + space @ (smoother @ (response - fitted))

        predictor = reweighted(observations, least_squares, predictor, np.sqrt(tolerance))
        return found, predictor

    def with_dispersion(self, penalty: float, decay: float) -> "_Pooled":
        """With the likeliest of any dispersion, about a fit at this setting."""
        if self.observations.dispersion is None:
            return self
        every = np.ones(len(self.functions), bool)
        predictor = self.solve(every, penalty, decay, None, 1e-4)[1]
        return replace(self, observations=self.observations.with_likeliest_dispersion(predictor))


def _centres(panel: Panel) -> Array:
    return np.r_[0, panel.x.mean(axis=0), panel.z.mean(axis=0)]


def _mean_curve(pooled: _Pooled, curves: Curves, start: Array) -> tuple[Basis, Array]:
    """The smooth curve through what the centred covariates leave of the response."""
    model, observations = pooled.model, pooled.observations
    panel, schedule, linear = model.design.panel, model.schedule, not observations.family.ratio
    x, z = np.split(curves.coefficients[:, 1:].T, [len(panel.x_names)])
    rows = ((panel.x - panel.x.mean(axis=0)) @ x)[panel.subject_index]
    rows += (panel.z - panel.z.mean(axis=0)) @ z
    known = np.einsum("ak,ak->a", rows, curves.basis(panel.unit_time))
    response, weights = observations.working(start)
    # Pearson's estimate of the scale, by which the smoothness is judged.
    misfit = model.design.detrended(response - known) if linear else response - start
    variances = np.full(len(schedule.times), max(float(np.mean(weights * misfit**2)), 1e-8))

    def precision(weights: Array) -> Precision:
        weighted = replace(schedule, weights=weights[: len(variances)])
        return Precision.of(weighted, np.zeros((len(variances), 1)), variances)

    bases, level = families("auto", panel.unit_time), None if linear else 1.0
    mean, own = Mean(bases, response - known, precision(weights), level), np.empty(0)

    def smooth(response: Array, weights: Array) -> Array:
        nonlocal own
        own = mean.fit((response - known)[None], given := precision(weights))
        return known + mean.values(own, given)[0]

    reweighted(observations, smooth, start, 1e-4)
    return mean.basis, np.pad(own.T, ((0, 0), (0, len(panel.terms) - 1)))
