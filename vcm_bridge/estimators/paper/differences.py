"""The differenced regression for time-varying covariates, whose design is never built."""

from dataclasses import dataclass

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.basis import Family, FourierBasis
from vcm_bridge.estimators.paper.pairs import Pairs
from vcm_bridge.model.scaling import Scaling
from vcm_bridge.panel.panel import Panel
from vcm_bridge.solvers.problem import Problem

ROWS_PER_MEAN_FUNCTION = 10


@dataclass(frozen=True, eq=False)
class DifferencedMatrix:
    """Ψ: column k·q + j holds the differences of φ_k(t) z_j(t)."""

    pairs: Pairs
    z: Array  # (N, q)
    basis: Array  # (N, K)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.pairs.later), self.z.shape[1] * self.basis.shape[1]

    def take(self, columns: IntArray) -> Array:
        frequency, covariate = np.divmod(columns, self.z.shape[1])
        return self.pairs.products(self.z, self.basis, covariate, frequency)

    def correlate(self, vectors: Array) -> Array:
        """Ψ'r = Φ' diag(w) Z, where w spreads r back over the visits."""
        weighted = np.array([self.pairs.spread(r) for r in vectors])[:, None] * self.basis.T
        return (weighted.reshape(-1, len(self.z)) @ self.z).reshape(len(vectors), -1)


class Differences:
    """A panel's differenced response, and its design for any number of basis functions.

    `clocks` are the columns of z that change exactly as a mean curve would. They are set to zero.
    """

    def __init__(
        self,
        panel: Panel,
        pairs: Pairs,
        scaling: Scaling,
        max_basis: int,
        *,
        intercept: bool,
        family: Family = FourierBasis,
    ) -> None:
        self.panel, self.pairs, self.scaling, self.max_basis = panel, pairs, scaling, max_basis
        self.z = scaling.apply(panel.z)
        self.response = pairs.apply(panel.response[:, None])[:, 0]
        self.basis = np.asfortranarray(family(max_basis)(panel.unit_time))
        # Differencing leaves the slope of the mean curve behind, and a covariate that drifts
        # with time would take the credit for it. So a trend and its waves go unpenalised.
        size = min(max_basis, max(1, len(self.response) // ROWS_PER_MEAN_FUNCTION))
        mean_curve = np.column_stack([panel.unit_time, self.basis[:, 1:size]])
        self._unpenalised = pairs.apply(mean_curve) if intercept else None
        # What the mean curve explains whole leaves rounding error, which a lasso would fit.
        constant = self.problem(1)
        if (
            np.abs(constant.project(self.response[:, None])).max()
            <= 1e-13 * np.abs(panel.response).max()
        ):
            self.response[:] = 0
        changes = constant.design.take(np.arange(self.z.shape[1]))
        left = np.linalg.norm(constant.project(changes), axis=0)
        self.clocks: IntArray = np.flatnonzero(left < 1e-8 * np.linalg.norm(changes, axis=0))
        self.z[:, self.clocks] = 0

    def problem(self, n_basis: int) -> Problem:
        basis = self.basis[:, :n_basis]
        return Problem.on_all_rows(DifferencedMatrix(self.pairs, self.z, basis), self._unpenalised)

    def columns_of(self, covariates: IntArray, n_basis: int) -> IntArray:
        """The design's columns for these columns of z, at every frequency."""
        return (covariates + self.z.shape[1] * np.arange(n_basis)[:, None]).ravel()

    @property
    def terms(self) -> IntArray:
        """The position among the panel's terms of each column of z."""
        return 1 + len(self.panel.x_names) + self.scaling.columns

    def names(self, columns: IntArray) -> list[str]:
        """The covariates that the design's columns belong to."""
        covariates = self.scaling.columns[np.unique(columns % self.z.shape[1])]
        return [self.panel.z_names[j] for j in covariates]

    def contribution(self, coefficients: Array) -> Array:
        """(N,) z'γ(t) for the standardised z, from the design's coefficients."""
        by_frequency = coefficients.reshape(-1, self.z.shape[1])
        return np.sum(self.basis[:, : len(by_frequency)] * (self.z @ by_frequency.T), axis=1)
