"""Each subject's visits projected on a basis (the paper's section 3).

ω_ik = m_i⁻¹ Σ_j y_ij ψ_k(t_ij) is unbiased only if the ψ_k are orthonormal under the distribution
of the visit times. So the change of measure is made in the basis: ψ is φ after Gram-Schmidt under
that distribution. The first K of each span the same curves, and on an even grid ψ = φ.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, eigvalsh, solve_triangular
from scipy.sparse import csr_array

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.basis import MOST_SMOOTH, Family, FourierBasis
from vcm_bridge.errors import UnsuitableMethodError
from vcm_bridge.panel.panel import Panel

# The least mean square, over the visits, of a curve whose mean square over time is 1.
WELL_SEEN = 0.01
BARELY_SEEN = 1e-10
VISITS_PER_FUNCTION = 4


@dataclass(frozen=True, eq=False)
class OrthonormalBasis:
    """ψ(t) = φ(t) R, with R (K, K) upper triangular."""

    family: Family
    to_family: Array

    def __call__(self, unit_time: Array) -> Array:
        return self.family(len(self.to_family))(unit_time) @ self.to_family


class Frequencies:
    """The projection of a panel on `n_basis` functions, or on as many as its times support.

    Its rows are the subjects; for a lone subject, the visits.
    """

    def __init__(
        self,
        panel: Panel,
        n_basis: int | None = None,
        max_basis: int = 30,
        family: Family = FourierBasis,
    ) -> None:
        self.starts: IntArray = (
            panel.starts if panel.n_subjects > 1 else np.arange(panel.n_visits + 1)
        )
        counts = np.diff(self.starts)
        self._weights = np.repeat(1 / counts, counts)
        times, self._time_index = np.unique(panel.unit_time, return_inverse=True)
        self._mass = np.bincount(self._time_index, self._weights) / len(counts)
        most = max(1, len(times) - 1) if family is FourierBasis else min(len(times), MOST_SMOOTH)
        wanted = n_basis or min(max_basis, max(1, panel.n_visits // VISITS_PER_FUNCTION))
        plain = family(min(wanted, most))(times)
        gram = plain.T @ (plain * self._mass[:, None])
        self.well_seen = _leading_size(gram, WELL_SEEN)
        self.size = self.well_seen if n_basis is None else _leading_size(gram, BARELY_SEEN)
        if n_basis is not None and self.size < n_basis:
            raise UnsuitableMethodError(
                f"n_basis={n_basis} is more than the {len(times)} distinct times in column "
                f"{panel.time_name!r} determine. Use at most {self.size}."
            )
        root = cholesky(gram[: self.size, : self.size])
        self.basis = OrthonormalBasis(family, solve_triangular(root, np.eye(self.size)))
        self._values = plain[:, : self.size] @ self.basis.to_family

    def project(self, response: Array, *, intercept: bool = True) -> Array:
        """(rows, size) ω of an (N,) response.

        With an intercept the mean curve is taken out first and its coefficients are added back:
        on irregular times its level would otherwise leak into every frequency as noise.
        """
        projected = self._average(response)
        if intercept:
            mean = projected.mean(axis=0)
            projected = self._average(response - (self._values @ mean)[self._time_index]) + mean
            flat = projected.std(axis=0) <= 1e-13 * np.abs(response).max()
            projected[:, flat] = mean[flat]
        return projected

    def loadings(self, row_weights: Array, *, intercept: bool = True) -> Array:
        """(N, size) V such that V'y = row_weights' project(y) for every response y."""
        values = self._values[self._time_index]
        loadings = values * (self._weights * np.repeat(row_weights, np.diff(self.starts)))[:, None]
        if intercept:
            mean = values * self._weights[:, None] / len(row_weights)
            loadings += mean * row_weights.sum() - mean @ (values.T @ loadings)
        return loadings

    def _average(self, response: Array) -> Array:
        shape = (len(self.starts) - 1, len(self._values))
        averaging = csr_array((response * self._weights, self._time_index, self.starts), shape)
        return averaging @ self._values


def _leading_size(gram: Array, least: float) -> int:
    """The size of the largest leading block whose eigenvalues are all at least `least`."""
    size = len(gram)
    while size > 1 and eigvalsh(gram[:size, :size], subset_by_index=(0, 0))[0] < least:
        size -= 1
    return size
