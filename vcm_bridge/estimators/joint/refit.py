"""One term's curve, fitted again almost without shrinkage, and its covariance by subject."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.estimators.joint.bases import LARGEST, Basis, Families
from vcm_bridge.estimators.joint.covariates import Covariates
from vcm_bridge.estimators.joint.noise import Weights
from vcm_bridge.estimators.joint.spectrum import Spectrum, Views, posterior_roots
from vcm_bridge.estimators.joint.sweeps import Rows

COST = 4.0  # the χ² that a further function must explain, and that a change of family must
SPARE = 4  # functions beyond the last that the term needs
SLACK = 16.0  # how much wider than the data suggest the prior's variances are


@dataclass(frozen=True, eq=False)
class Refit:
    """Regresses (N,) values on one column times a basis, with the weights of a stage."""

    covariates: Covariates
    weights: Weights
    families: Families
    fitted_basis: Basis

    def solve(self, column: Array, values: Array, level: float) -> "Solution":
        """`level` is the largest mean square that the curve could plausibly have."""
        weighted = self.weights(values)
        options = [self._try(periodic, column, weighted, level) for periodic in self.families]
        _, basis, gram, score = max(options, key=lambda option: option[0])
        variances = _loose_prior(basis, gram, score, level)
        functions = self._rows[basis.periodic].functions[:, : basis.size]
        grams = self.covariates.subject_grams(column, self._rows[basis.periodic], basis.size)
        block = self.covariates.at_visits(column)[:, None] * functions
        return Solution(basis, block, grams, variances, _inverse(gram, variances) @ score)

    def _try(
        self, periodic: bool, column: Array, weighted: Array, level: float
    ) -> tuple[float, Basis, Array, Array]:
        """How well a family explains the term, and its basis, Gram matrix and score."""
        rows = self._rows[periodic]
        gram = self.covariates.grams(column[None], rows)[0]
        score = (self.covariates.at_visits(column) * weighted) @ rows.functions
        root = Spectrum.expected(Basis(periodic, LARGEST), SLACK * level).root
        gains = np.cumsum((score @ root @ posterior_roots(gram[None], root)[0]) ** 2 - COST)
        size = min(max(self.fitted_basis.size, int(gains.argmax()) + 1 + SPARE) | 1, LARGEST)
        merit = gains.max() + 2 * COST * (periodic == self.fitted_basis.periodic)
        return merit, Basis(periodic, size), gram[:size, :size], score[:size]

    @cached_property
    def _rows(self) -> dict[bool, Rows]:
        times = self.covariates.visits.unit_time
        return {
            periodic: self.covariates.rows(Basis(periodic, LARGEST)(times), self.weights)
            for periodic in self.families
        }


@dataclass(frozen=True, eq=False)
class Solution:
    basis: Basis
    block: Array  # (N, K) the column times the basis
    grams: Array  # (n, K, K) each subject's part of the Gram matrix
    prior_variances: Array  # (K,)
    estimates: Array  # (K,)

    @cached_property
    def covariance(self) -> Array:
        """If the weights are the true inverse covariance. It allows for the prior's bias."""
        return _inverse(self.grams.sum(axis=0), self.prior_variances)

    def jackknife(self, scores: Array) -> Array:
        """The covariance from leaving out each subject, given their (n, K) residual scores."""
        root = np.diag(np.sqrt(self.prior_variances))
        spreads = root @ posterior_roots(self.grams.sum(axis=0) - self.grams, root)
        shifts = np.einsum("ikl,il->ik", spreads, np.einsum("ik,ikl->il", scores, spreads))
        return shifts.T @ shifts + self.covariance / self.prior_variances @ self.covariance

    def freedom(self, unit_time: Array) -> Array:
        """(T,) Satterthwaite's count of the subjects on whom the estimate rests at each time."""
        directions = self.basis(unit_time) @ self.covariance
        products = np.einsum("tk,tl->tkl", directions, directions).reshape(len(unit_time), -1)
        shares = self.grams.reshape(len(self.grams), -1) @ products.T
        whole = np.sum(directions * self.basis(unit_time), axis=1)
        return 1 / np.maximum(np.sum((shares / whole) ** 2, axis=0), 1e-12)


def _loose_prior(basis: Basis, gram: Array, score: Array, level: float) -> Array:
    """(K,) variances that leave the data free, yet bound the curve between and beyond the visits.

    Each is the largest of three: what the term's own coefficients suggest; what a fairly rough
    curve of its size has; and what a very smooth curve of the largest plausible size has.
    """
    decay = np.exp(Spectrum.expected(basis, 1.0).log_variances)
    moving = (_inverse(gram, level * decay) @ score)[1:]
    size = min(level, SLACK * float(moving @ moving + 2 / max(gram[0, 0], 1 / level)))
    views = Views(score[None], gram[None])
    own = Spectrum.expected(basis, size).fitted(views, size / SLACK, most_steps=30)
    variances = np.max([SLACK * np.exp(own.log_variances), size * decay, level * decay**2], axis=0)
    variances[0] += SLACK * level
    return variances


def _inverse(gram: Array, variances: Array) -> Array:
    """(gram + diag 1/variances)⁻¹."""
    root = np.diag(np.sqrt(variances))
    spread = root @ posterior_roots(gram[None], root)[0]
    return spread @ spread.T
