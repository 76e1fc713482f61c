"""Hausman's test, by cluster: whether a covariate has one slope in two parts of its variation."""

import numpy as np
from scipy.special import stdtr

from vcm_bridge.arrays import Array


def hausman(products: Array, squares: Array) -> Array:
    """(P,) p-values, which are 1 where a part has no variation.

    The (2, P, G) sums are each part's, by column and cluster: of the column times the response,
    and of its square. The degrees of freedom are Satterthwaite's.
    """
    information = squares.sum(axis=2, keepdims=True)
    seen = (information > 1e-100).all(axis=(0, 2))
    information = np.where(seen[:, None], information, 1.0)
    slopes = products.sum(axis=2, keepdims=True) / information
    scores = np.subtract(*((products - slopes * squares) / information))
    shares = np.sum(squares / information / information, axis=0) + 1e-150
    shares /= shares.sum(axis=1, keepdims=True)
    freedom = np.maximum(1 / np.sum(shares**2, axis=1) - 1, 1)
    variances = np.sum(scores**2, axis=1) * (1 + 1 / freedom) + 1e-300
    statistics = np.abs(np.subtract(*slopes))[:, 0] / np.sqrt(variances)
    return np.where(seen, 2 * stdtr(freedom, -statistics), 1.0)
