"""The dense part: a small curve for every column, all from one normal distribution.

It is held in the columns' principal components, whose curves have that same distribution and are
nearly independent given the data. On a common schedule they are exactly so, and are integrated out.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logsumexp
from sklearn.utils.extmath import randomized_svd

from vcm_bridge.arrays import Array
from vcm_bridge.estimators.joint import settings
from vcm_bridge.estimators.joint.likelihood import SubjectLikelihood, along_axes, gram_axes
from vcm_bridge.estimators.joint.residuals import Layout

_SIGNALS = 2.0 ** np.arange(-8.0, 13)  # a column's expected χ², each as likely as the others


@dataclass(frozen=True, eq=False)
class Components:
    """values = loadings'·columns, with orthogonal rows."""

    values: Array  # (R, rows)
    loadings: Array  # (P, R)
    columns: Array  # (P, rows)
    complete: bool  # whether they span the columns

    @classmethod
    def of(cls, columns: Array, guide: Array) -> "Components":
        # Equal eigenvalues would leave the components, and so the draws, to rounding errors.
        weights = 1 + 1e-4 * np.linspace(0, 1, len(columns))[:, None]
        given, columns = columns, columns * weights
        complete = min(columns.shape) <= 4 * settings.MOST_COMPONENTS
        if not complete:
            vectors = randomized_svd(columns, settings.MOST_COMPONENTS, random_state=0)[0]
        elif len(columns) <= columns.shape[1]:
            vectors = _leading_vectors(columns @ columns.T)
        else:
            vectors = columns @ _leading_vectors(columns.T @ columns)
            vectors /= np.linalg.norm(vectors, axis=0)
        values = vectors.T @ columns
        signs = np.where(values @ guide < 0, -1.0, 1.0)
        return cls(values * signs[:, None], vectors * weights * signs, given, complete)

    @cached_property
    def energies(self) -> Array:
        return np.einsum("ra,ra->r", self.values, self.values)

    @cached_property
    def directions(self) -> Array:
        return self.values / np.sqrt(self.energies)[:, None]

    @cached_property
    def coordinates(self) -> Array:
        """(P, R) of the columns along the directions."""
        return self.columns @ self.directions.T


def dense_evidence(scores: Array, factors: Array, gram: Array, root: Array) -> tuple[float, float]:
    """The log Bayes factor for curves of covariance τ·root·root', and the likeliest τ.

    `scores` is (S, curves, K), and curve c has the Gram matrix factors[c]·gram.
    """
    gains, rotation = np.linalg.eigh(root.T @ gram @ root)
    squares = np.mean((scores @ (root @ rotation)) ** 2, axis=0)
    scales = _SIGNALS / gains.sum()
    ratios = 1 + scales[:, None, None] * np.outer(factors, np.maximum(gains, 0))
    fits = np.sum(scales[:, None, None] * squares / ratios - np.log(ratios), axis=(1, 2)) / 2
    return float(logsumexp(fits) - np.log(len(fits))), float(scales[fits.argmax()])


@dataclass(frozen=True, eq=False)
class Collapsed(SubjectLikelihood):
    """The likelihood on a common schedule with the dense part integrated out.

    Its rows are the components' directions among the subjects.
    """

    components: Components
    root: Array  # (K, K) of the dense part's covariance

    @cached_property
    def row_grams(self) -> Array:
        return self._kept @ self._gram

    def layout(self, columns: Array) -> Layout:
        axes = gram_axes(self._gram)
        seen = axes @ self.root
        gains, rotation = np.linalg.eigh(seen @ seen.T)
        ratios = 1 + np.outer(np.maximum(gains, 0), self.components.energies)
        return along_axes(rotation.T @ axes, 1 / ratios, columns)

    @cached_property
    def typical(self) -> Array:
        shares = self.components.energies / len(self.components.columns)
        return np.tensordot(shares, self.row_grams, 1)

    def collapse(self, scores: Array) -> Array:
        """The rows' residuals, from (S, R, K) scores with the dense part left in."""
        return np.ascontiguousarray((self._kept @ scores.transpose(1, 2, 0)).transpose(2, 0, 1))

    def plain_scores(self, weighted: Array, dense: Array) -> Array:
        """(S, R, K) those scores, from Wr and the (S, R, K) dense curves that r is without."""
        own = np.sqrt(self.components.energies)[:, None] * dense @ self._gram
        return self.components.directions @ self.residuals(weighted) + own

    def dense_curves(self, scores: Array, fall: Array, normals: Array | None = None) -> Array:
        """(S, R, K) the dense part's mean, or a draw, once the rows' fit has fallen by `fall`."""
        axes, rotation, variances = self._spectrum
        scores = np.sqrt(self.components.energies)[:, None] * (scores + fall @ self._gram)
        along = variances * (scores @ axes)
        if normals is not None:
            along += np.sqrt(variances) * (normals @ rotation)
        return along @ axes.T

    @cached_property
    def _gram(self) -> Array:
        return self.weights.subject_grams(self.functions)[0]

    @cached_property
    def _spectrum(self) -> tuple[Array, Array, Array]:
        gains, rotation = np.linalg.eigh(self.root.T @ self._gram @ self.root)
        ratios = 1 + np.outer(self.components.energies, np.maximum(gains, 0))
        return self.root @ rotation, rotation, 1 / ratios

    @cached_property
    def _kept(self) -> Array:
        """(R, K, K) the (I + eGD)⁻¹, which is what the dense part leaves of a row's score."""
        axes, _, variances = self._spectrum
        lost = (self._gram @ axes) * (self.components.energies[:, None] * variances)[:, None]
        return np.eye(len(axes)) - lost @ axes.T


def _leading_vectors(gram: Array) -> Array:
    values, vectors = np.linalg.eigh(gram)
    return vectors[:, values > 1e-10 * values[-1]][:, ::-1]
