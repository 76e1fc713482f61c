"""Which covariates a round of the sampler visits."""

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.estimators.joint.sweeps import shrinkage

FEWEST_NEW = 30  # covariates without a curve tried in a round, beside two for each with one
MOST_PARTNERS, PARTNER_CORRELATION = 3, 0.6


def rough_evidence(scores: Array, factors: Array, shape: Array, root: Array) -> Array:
    """(P,) log Bayes factors from (P, K) scores, as if Gram matrix j were factors[j]·shape."""
    gains, rotation = np.linalg.eigh(root.T @ shape @ root)
    variances, offsets = shrinkage(np.outer(factors, gains), 2)  # larger scales matter little
    fits = np.einsum("jck,jk->jc", variances, (scores @ (root @ rotation)) ** 2)
    return np.logaddexp(*(offsets + fits / 2).T)


def descending(values: Array) -> IntArray:
    """Positions from the largest value down. Rounding errors must not order equal columns."""
    return np.argsort(-values.astype(np.float32), kind="stable")


class Shortlist:
    """Picks the covariates with a curve, their close correlates, and the most promising others."""

    def __init__(self, columns: Array) -> None:
        self._columns = columns
        self._partners: dict[int, IntArray] = {}

    def __call__(self, active: IntArray, evidence: Array) -> tuple[IntArray, IntArray]:
        """The candidates, rising, and (pairs, 2) positions among them that may trade places."""
        others = descending(evidence)
        others = others[~np.isin(others, active)][: FEWEST_NEW + 2 * len(active)]
        found = {(min(j, k), max(j, k)) for j in active for k in self._partners_of(int(j))}
        pairs = np.array(sorted(found), dtype=np.intp).reshape(-1, 2)
        candidates = np.unique(np.concatenate([active, others, pairs.ravel()]))
        return candidates, np.searchsorted(candidates, pairs)

    def _partners_of(self, j: int) -> IntArray:
        if j not in self._partners:
            closeness = np.abs(self._columns @ self._columns[j]) / self._columns.shape[1]
            closeness[j] = 0
            close = np.flatnonzero(closeness.astype(np.float32) > PARTNER_CORRELATION)
            self._partners[j] = close[descending(closeness[close])[:MOST_PARTNERS]]
        return self._partners[j]
