"""A fit as a linear model with a coefficient for each basis function, for R's general tools."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.errors import DataError, InferenceError, listing
from vcm_bridge.inference.clustered.inference import ClusteredInference
from vcm_bridge.inference.combinations import JointCurves, curve_along, mean_curve, whitening
from vcm_bridge.inference.curve_variance import covariates
from vcm_bridge.inference.posterior.draws import Posterior, curve_values
from vcm_bridge.model.band import Inference
from vcm_bridge.model.scaling import term_means
from vcm_bridge.panel.panel import Panel

MOST_TERMS = 200  # the covariance has some 15 rows for each


@dataclass(frozen=True, eq=False)
class LinearModel:
    """The curves that `inference` estimates: at the covariates' means, and along their axes."""

    panel: Panel
    inference: Inference

    @cached_property
    def joint(self) -> JointCurves:
        if len(self.panel.terms) > MOST_TERMS:
            raise InferenceError(
                f"A joint covariance is made for up to {MOST_TERMS} terms, and the fit has "
                f"{len(self.panel.terms):,}. Its effects, means and differences have their errors."
            )
        along = (curve_along(self.inference, self._terms, one) for one in self._axes[0])
        return JointCurves([mean_curve(self.inference, self.panel), *along])

    def matrix(self, rows: Panel, unit_time: Array) -> Array:
        """(N, M) the model matrix of prepared rows, in their panel's own order."""
        centred = columns_of(self.panel, rows, self._terms) - term_means(self.panel)[self._terms]
        weights = np.column_stack([np.ones(rows.n_visits), centred @ self._axes[1]])
        return self.joint.functionals(weights, unit_time)

    def effect_covariance(self, weights: Array, errors: Array) -> Array:
        """Of (d, terms) sums of the curves, averaged over the visits, which have these errors."""
        panel, first = self.panel, weights[:, :1]
        centred = (weights - first * term_means(panel))[:, self._terms]
        averages = [curve.basis(panel.unit_time).mean(axis=0) for curve in self.joint.curves]
        functionals = np.hstack([first, centred @ self._axes[1]]) @ block_diag(*averages)
        found = functionals @ self.joint.covariance @ functionals.T
        scales = errors / np.sqrt(np.maximum(np.diag(found), 1e-300))
        return np.asarray((found + found.T) / 2 * np.outer(scales, scales))

    @cached_property
    def _terms(self) -> IntArray:
        spreads = np.r_[0, np.ptp(self.panel.x, axis=0), np.ptp(self.panel.z, axis=0)]
        return np.flatnonzero(spreads)

    @cached_property
    def _axes(self) -> tuple[Array, Array]:
        """(d, d) the terms' weights in each curve, and the inverse. Terms that are each estimated
        in a regression of their own keep their own curves."""
        panel, inference = self.panel, self.inference
        axes, inverse = np.eye(len(self._terms)), np.eye(len(self._terms))
        names = (
            inference.specification.controls if isinstance(inference, ClusteredInference) else ()
        )
        together = np.isin(self._terms, [j for name in names for j in panel.units[name]])
        if together.any():
            block = np.ix_(together, together)
            axes[block], inverse[block] = whitening(panel, self._terms[together])
        return axes, inverse


def columns_of(training: Panel, rows: Panel, terms: IntArray) -> Array:
    """(N, d) the rows' values of the terms at these positions of the training panel."""
    names = [training.terms[j] for j in terms]
    if missing := set(names) - set(rows.terms):
        raise DataError(f"The panel to predict lacks {listing(sorted(missing))}. Add them.")
    return covariates(rows, names)


def drawn_errors(training: Panel, posterior: Posterior, rows: Panel, unit_time: Array) -> Array:
    """(N,) the posterior standard deviations of the rows' linear predictors."""
    terms, errors = np.flatnonzero(posterior.nonzero), np.empty(rows.n_visits)
    columns = columns_of(training, rows, terms)
    times, places = np.unique(unit_time, return_inverse=True)
    for place in range(len(times)):
        curves = curve_values(posterior, times[[place]], terms.tolist()).reshape(-1, len(terms))
        errors[places == place] = (columns[places == place] @ curves.T).std(axis=1, ddof=1)
    return errors
