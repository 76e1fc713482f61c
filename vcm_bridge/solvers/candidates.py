"""The columns of a wide design that a lasso may use for now, and their Gram matrix."""

import numpy as np

from vcm_bridge.arrays import Array, BoolArray, IntArray
from vcm_bridge.solvers.descent import SLACK
from vcm_bridge.solvers.problem import Problem


class Candidates:
    def __init__(self) -> None:
        self.columns: IntArray = np.empty(0, np.intp)
        self.gram = np.empty((0, 0))
        self.outside: BoolArray = np.empty(0, bool)  # allowed, and not a candidate

    @property
    def room(self) -> int:
        """The most columns to admit at once."""
        return max(128, len(self.columns) // 2)

    def reset(self, allowed: BoolArray, kept: IntArray) -> None:
        """Keep only the candidates at the positions `kept`."""
        self.columns, self.gram = self.columns[kept], self.gram[np.ix_(kept, kept)]
        self.outside = allowed.copy()
        self.outside[self.columns] = False

    def admit(self, problem: Problem, gradient: Array, threshold: float) -> None:
        """Take in the columns whose gradient is largest, among those above the threshold."""
        sizes = np.abs(gradient)
        new = np.flatnonzero((sizes > threshold) & self.outside)
        if len(new) > self.room:
            cutoff = np.partition(sizes[new], -self.room)[-self.room]
            new = new[sizes[new] * SLACK >= cutoff]
        if len(new) == 0:
            return
        old = len(self.columns)
        self.columns = np.concatenate([self.columns, new])
        self.outside[new] = False
        gram = np.empty((len(self.columns), len(self.columns)))
        gram[:old, :old] = self.gram
        self.gram = gram
        gram[old:] = problem.gram(new, self.columns)
        gram[:old, old:] = gram[old:, :old].T

    def miss(self, gradient: Array, alpha: float) -> bool:
        """Whether a column outside breaks the optimality conditions."""
        return bool(((np.abs(gradient) > alpha * SLACK**2) & self.outside).any())
