"""Lassos of many rows by proximal gradient steps, which need no Gram matrix.

A Gram matrix costs the rows times the square of the active columns, and a step only the rows times
their number. Where rows far outnumber those columns a few steps suffice. Their lengths are Barzilai
and Borwein's, as in Wright, Nowak and Figueiredo (2009). Columns that are nearly collinear would
take many, and are left to the exact solver.
"""

from typing import Protocol

import numpy as np

from vcm_bridge.arrays import Array, BoolArray, IntArray
from vcm_bridge.solvers.problem import Problem
from vcm_bridge.solvers.selection import ValidationCurve, has_risen

# How far a gradient may be from its optimality condition, as a share of the penalty.
FOR_VALIDATION, FOR_FITS = 1e-4, 1e-9
MOST_STEPS = 100  # at one penalty
MARGIN = 0.85  # columns whose gradient is within this factor of α become candidates
LONGEST_RUN = 12  # of penalties, between two checks of all columns
STEP = 0.5  # the ratio of successive warm starts on the way to a distant penalty


class Operator(Protocol):
    """A design whose products cost only as much as the columns that they involve."""

    @property
    def squares(self) -> Array:
        """(columns,) roughly their mean squares."""
        ...

    def multiply(self, coefficients: Array) -> Array:
        """(B, columns) to (B, rows)."""
        ...

    def correlate(self, vectors: Array, chosen: BoolArray) -> Array:
        """(B, rows) to (B, columns), with zeros where a column is not `chosen`."""
        ...


class TooSlowError(Exception):
    """The steps did not reach the tolerance."""


def iterated_curve(
    problem: Problem, operator: Operator, response: Array, folds: IntArray, alphas: Array
) -> ValidationCurve:
    """As `validation_curve` with `stop_early`. The `operator` is the problem's design."""
    training = folds != np.unique(folds)[:, None]
    lassos = _Lassos(problem, operator, response, training, FOR_VALIDATION)
    errors: list[float] = []
    while len(errors) < len(alphas):
        coming = alphas[len(errors) :]
        for error in lassos.follow(coming[: lassos.reach(coming)]):
            errors.append(error)
            if has_risen(np.array(errors), len(response)):
                return ValidationCurve(alphas, np.array(errors))
    return ValidationCurve(alphas, np.array(errors))


def iterated_fit(problem: Problem, operator: Operator, response: Array, alpha: float) -> Array:
    """The (columns,) coefficients at one penalty."""
    lassos = _Lassos(problem, operator, response, problem.training[None], FOR_FITS)
    lassos.follow(np.array([alpha]))
    return np.asarray(lassos.coefficients[0])


class _Lassos:
    """One lasso for each row of the (F, rows) marks `training`. They all step together."""

    def __init__(
        self,
        problem: Problem,
        operator: Operator,
        response: Array,
        training: BoolArray,
        tolerance: float,
    ) -> None:
        self._operator, self._response, self._tolerance = operator, response, tolerance
        self._held_out, self._weights = ~training, training / training.sum(axis=1, keepdims=True)
        self._free = free = problem.free
        grams = np.array([free.T @ (free * weights[:, None]) for weights in self._weights])
        self._inverses = np.linalg.pinv(grams, 1e-13, hermitian=True)
        self._squares = np.where(operator.squares > 0, operator.squares, 1)
        self.coefficients = np.zeros((len(training), len(self._squares)))
        self._slopes = np.zeros_like(self.coefficients)  # in α, over the last two penalties
        self._lengths = np.ones((len(training), 1))
        self._gradient = self._whole_gradient(self._residuals(self.coefficients))
        self._alpha = float(np.abs(self._gradient).max())

    def reach(self, alphas: Array) -> int:
        """How many of the coming penalties make one run, judged by the candidates they add."""
        active = int(np.count_nonzero(self.coefficients))
        room = max(100 * len(self.coefficients), active // 2)
        sizes = np.abs(self._gradient)
        added = [np.count_nonzero(sizes > MARGIN * one) - active for one in alphas[:LONGEST_RUN]]
        return max(1, int(np.count_nonzero(np.array(added) <= room)))

    def follow(self, alphas: Array) -> list[float]:
        """The held-out errors at falling penalties. A run that missed a column is made again."""
        while 0 < alphas[0] < STEP**2 * self._alpha:
            self._run(np.array([STEP * self._alpha]), 0.01)
        return self._run(alphas, self._tolerance)

    def _run(self, alphas: Array, tolerance: float) -> list[float]:
        chosen = (self.coefficients != 0) | (np.abs(self._gradient) > MARGIN * alphas[-1])
        start = self.coefficients, self._slopes, self._alpha
        while True:
            errors = []
            for alpha in alphas:
                residuals = self._solve(float(alpha), chosen, tolerance)
                errors.append(float(np.sum(residuals[self._held_out] ** 2)) / residuals.shape[1])
            self._gradient = self._whole_gradient(residuals)
            outside = np.abs(self._gradient) * ~chosen
            if outside.max() <= (1 + tolerance) * self._alpha:
                return errors
            chosen |= outside > MARGIN * self._alpha
            if len(alphas) > 1:
                self.coefficients, self._slopes, self._alpha = start

    def _solve(self, alpha: float, chosen: BoolArray, tolerance: float) -> Array:
        """Move the chosen columns' coefficients to this penalty, and return the residuals."""
        last, fall = self.coefficients, alpha - self._alpha
        guess = last + fall * self._slopes
        values, before = np.where(guess * last > 0, guess, 0), None
        for _ in range(MOST_STEPS):
            residuals = self._residuals(values)
            gradient = self._operator.correlate(residuals * self._weights, chosen)
            misses = np.abs(gradient - alpha * np.sign(values)) - alpha * (values == 0)
            if misses.max() <= tolerance * alpha:
                self._slopes = (values - last) / fall if fall else self._slopes
                self.coefficients, self._alpha = values, alpha
                return residuals
            if not misses.max() < 1e6 * self._alpha:
                break
            if before is not None:
                moved = values - before[0]
                curvature = np.vecdot(moved, before[1] - gradient)[:, None]
                sizes = (moved**2 @ self._squares)[:, None]
                np.divide(sizes, curvature, self._lengths, where=curvature > 0)
            before, lengths = (values, gradient), self._lengths.clip(0, 100) / self._squares
            ahead = values + lengths * gradient
            values = ahead - ahead.clip(-alpha * lengths, alpha * lengths)
        raise TooSlowError

    def _residuals(self, coefficients: Array) -> Array:
        """(F, rows) less their training fit on the unpenalised columns."""
        left = self._response - self._operator.multiply(coefficients)
        products = (left * self._weights) @ self._free
        return np.asarray(left - np.vecdot(self._inverses, products[:, None]) @ self._free.T)

    def _whole_gradient(self, residuals: Array) -> Array:
        everything = np.ones(self.coefficients.shape, bool)
        return self._operator.correlate(residuals * self._weights, everything)
