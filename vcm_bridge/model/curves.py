"""Coefficient curves as a basis and its coefficients."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from vcm_bridge.arrays import Array, BoolArray, IntArray, frozen

_MANY_TIMES = 1000  # so many are visits, whose times often repeat


@dataclass(frozen=True, eq=False)
class Curves:
    """One curve per term of a panel, in the units of the user's columns.

    Parameters
    ----------
    basis : callable
        From (T,) times on the unit interval to (T, K) values. It must be picklable.
    coefficients : ndarray
        (K, terms), in the order of `Panel.terms`. A column of zeros is a term left out.
    """

    basis: Callable[[Array], Array]
    coefficients: Array

    def __post_init__(self) -> None:
        object.__setattr__(self, "coefficients", frozen(self.coefficients))

    @property
    def nonzero(self) -> BoolArray:
        """(terms,) whether each curve is anywhere other than zero."""
        return (self.coefficients != 0).any(axis=0)

    def __call__(
        self, unit_time: Array, terms: Sequence[int] | IntArray | slice = slice(None)
    ) -> Array:
        """(T, terms) values of the curves at the given positions."""
        if len(unit_time) < _MANY_TIMES:
            return self.basis(unit_time) @ self.coefficients[:, terms]
        distinct, places = np.unique(unit_time, return_inverse=True)
        return np.asarray(self.basis(distinct) @ self.coefficients[:, terms])[places]
