"""The lasso on a design of any width: minimise ‖r‖²/(2n) + α‖b‖₁.

Only candidate columns get a Gram matrix. After each run of penalties one product with the whole
design checks the optimality conditions, and a run that missed a column is repeated with it.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from vcm_bridge.arrays import Array, BoolArray
from vcm_bridge.solvers.candidates import Candidates
from vcm_bridge.solvers.compiled import compiled
from vcm_bridge.solvers.descent import State, descend, zero_state
from vcm_bridge.solvers.problem import Problem

MARGIN = 0.9  # columns whose gradient should come within this factor of α become candidates
STEP = 0.85  # the ratio of successive warm starts on the way to a distant penalty
SIGMA_FLOOR = 1e-4  # a scaled lasso that gets this close to interpolating stops

# From (Gram matrix, target, warm start, its α) to (a solution per row, the last α, converged).
Run = Callable[[Array, Array, State, float], tuple[Array, float, bool]]


class _Attempt(NamedTuple):
    state: State
    alpha: float
    residuals: Array  # (rows, penalties)
    converged: bool


class LassoPath:
    """One response's lasso, moved from penalty to penalty with warm starts.

    `target` is the gradient at zero, for a caller that has computed many at once.
    """

    def __init__(
        self,
        problem: Problem,
        response: Array,
        allowed: BoolArray | None = None,
        target: Array | None = None,
    ) -> None:
        self.response = response
        self.converged = True
        self._candidates = Candidates()
        self._state = zero_state(np.empty(0), 0)
        self.restart(problem, allowed, target)

    def restart(
        self, problem: Problem, allowed: BoolArray | None = None, target: Array | None = None
    ) -> None:
        """Return to zero, for the same problem with more columns; active ones stay candidates."""
        self.problem = problem
        self.residual = problem.partial_out(self.response[:, None])[:, 0]
        if target is None:
            target = gradients([problem], [self.residual])[0]
        allowed = np.ones(len(target), bool) if allowed is None else allowed
        self._target = self._gradient = target
        self._slope = np.zeros(len(target))  # of the gradient in α, over the last run
        self.alpha = self.alpha_max = float(np.abs(target[allowed]).max(initial=0))
        self._candidates.reset(allowed, kept=np.flatnonzero(self._state.coefficients))
        self._state = zero_state(target[:0], 0)

    @property
    def coefficients(self) -> Array:
        coefficients, known = np.zeros(len(self._target)), self._state.coefficients
        coefficients[self._candidates.columns[: len(known)]] = known
        return coefficients

    def reach(self, alphas: Array) -> int:
        """How many of the coming penalties make one run, judged by the candidates they add.

        Few may be added: a run that passes the point of stopping pays for the largest active sets.
        """
        for count in (24, 16, 11, 7, 5, 3, 2):
            alpha = alphas[:count][-1]
            added = (np.abs(self._expected(alpha)) > MARGIN * alpha) & self._candidates.outside
            if np.count_nonzero(added) <= max(64, len(self._candidates.columns) // 8):
                return count
        return 1

    def solve(self, alpha: float) -> Array:
        """The coefficients at a penalty that is not above the current one."""
        while self.alpha > alpha:
            steps = np.unique(np.maximum(self.alpha * STEP ** np.arange(1, 5), alpha))
            follow([self], steps[::-1].copy())
        return self.coefficients

    def solve_scaled(self, level: float) -> float:
        """Move to the scaled lasso, where α = level·σ and σ² = ‖r‖²/n, and return σ.

        Sun and Zhang (2012). σ is 0 where the columns can interpolate the response.
        """
        start = self._sigma()
        if level * start < self.alpha_max:
            _checked([self], level * start, partial(_rescale, start**2, level))
        return self._sigma() if self._sigma() > SIGMA_FLOOR * start else 0.0

    def _sigma(self) -> float:
        return float(np.sqrt(np.mean(self.residual[self.problem.training] ** 2)))

    def _expected(self, alpha: float) -> Array:
        return self._gradient + (alpha - self.alpha) * self._slope

    def _attempt(self, gradient: Array, alpha: float, run: Run) -> _Attempt:
        """Run from a copy of the last checked solution, with candidates for `gradient` at α."""
        self._candidates.admit(self.problem, gradient, MARGIN * alpha)
        columns, old, size = self._candidates.columns, self._state, self._state.size[0]
        state = zero_state(self._gradient[columns], min(len(columns), self.problem.n_rows))
        state.coefficients[: len(old.coefficients)] = old.coefficients
        state.active[:size] = old.active[:size]
        state.factor[: size * (size + 1) // 2] = old.factor[: size * (size + 1) // 2]
        state.size[0] = size
        gram, target = self._candidates.gram, self._target[columns]
        solutions, alpha, converged = run(gram, target, state, self.alpha)
        residuals = self.problem.residuals(self.response, columns, solutions.T)
        return _Attempt(state, alpha, residuals, converged)

    def _accept(self, attempt: _Attempt, gradient: Array) -> bool:
        if self._candidates.miss(gradient, attempt.alpha):
            return False
        if attempt.alpha < self.alpha:
            self._slope = (gradient - self._gradient) / (attempt.alpha - self.alpha)
        self._state, self.alpha, self._gradient = attempt.state, attempt.alpha, gradient
        self.residual = attempt.residuals[:, -1]
        self.converged &= attempt.converged
        return True


def gradients(problems: Sequence[Problem], residuals: Sequence[Array]) -> Array:
    """X'r/n over each problem's training rows, from one pass over the design that they share."""
    weighted = [r * p.training / p.n_rows for p, r in zip(problems, residuals, strict=True)]
    return problems[0].design.correlate(np.array(weighted))


def follow(paths: Sequence[LassoPath], alphas: Array) -> list[Array]:
    """Solve paths on one design at falling penalties: (rows, len(alphas)) residuals for each."""
    return _checked(paths, alphas[-1], partial(_follow, alphas))


def _checked(paths: Sequence[LassoPath], alpha: float, run: Run) -> list[Array]:
    pending = {path: (path._expected(alpha), alpha) for path in paths}
    residuals = {}
    while pending:
        attempts = {path: path._attempt(*guess, run) for path, guess in pending.items()}
        found = gradients(
            [path.problem for path in attempts], [a.residuals[:, -1] for a in attempts.values()]
        )
        pending = {}
        for (path, attempt), gradient in zip(attempts.items(), found, strict=True):
            residuals[path] = attempt.residuals
            if not path._accept(attempt, gradient):
                pending[path] = gradient, attempt.alpha
    return [residuals[path] for path in paths]


@compiled
def _follow(
    alphas: Array, gram: Array, target: Array, state: State, last_alpha: float
) -> tuple[Array, float, bool]:
    solutions = np.empty((len(alphas), len(target)))
    converged = True
    for step, alpha in enumerate(alphas):
        converged &= descend(gram, target, alpha, last_alpha, state)
        for j in range(len(target)):
            solutions[step, j] = state.coefficients[j]
        last_alpha = alpha
    return solutions, last_alpha, converged


@compiled
def _rescale(
    square: float, level: float, gram: Array, target: Array, state: State, alpha: float
) -> tuple[Array, float, bool]:
    """Alternate the lasso and its noise level; `square` is the response's mean square."""
    sigma, converged = np.sqrt(square), False
    for _ in range(5000):
        solved = descend(gram, target, level * sigma, alpha, state)
        alpha, left = level * sigma, square
        for j in range(len(target)):
            left -= state.coefficients[j] * (target[j] + state.gradient[j])
        last_sigma, sigma = sigma, np.sqrt(max(left, 0.0))
        if abs(sigma - last_sigma) <= 1e-10 * sigma or sigma < 0.5 * SIGMA_FLOOR * np.sqrt(square):
            converged = solved
            break
    return state.coefficients.reshape(1, -1), alpha, converged
