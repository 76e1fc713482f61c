"""The lasso on a design of any width: minimise ‖r‖²/(2n) + α‖b‖₁.

Only candidate columns get a Gram matrix. After each run of penalties one product with the whole
design checks the optimality conditions, and a run that missed a column is repeated with it.
"""

from collections.abc import Callable

import numpy as np

from vcm_bridge.arrays import Array, BoolArray, IntArray
from vcm_bridge.solvers.compiled import compiled
from vcm_bridge.solvers.descent import SLACK, State, descend, zero_state
from vcm_bridge.solvers.problem import Problem

MARGIN = 0.92  # columns whose gradient is within this factor of the penalty become candidates
STEP = 0.85  # the ratio of successive warm starts on the way to a distant penalty
SIGMA_FLOOR = 1e-4  # a scaled lasso that gets this close to interpolating stops


class LassoPath:
    """One response's lasso, moved from penalty to penalty with warm starts."""

    def __init__(self, problem: Problem, response: Array, allowed: BoolArray | None = None) -> None:
        self.response = response
        self.converged = True
        self._columns: IntArray = np.empty(0, np.intp)
        self._gram = np.empty((0, 0))
        self.restart(problem, allowed)

    def restart(self, problem: Problem, allowed: BoolArray | None = None) -> None:
        """Return to zero and keep the Gram matrix, for the same problem with columns appended."""
        self.problem = problem
        self.residual = self.problem.partial_out(self.response[:, None])[:, 0]
        self._target = self._gradient = self._correlate(self.residual)
        self._outside = np.ones(len(self._target), bool) if allowed is None else allowed.copy()
        self.alpha = self.alpha_max = float(np.abs(self._target[self._outside]).max(initial=0))
        self._outside[self._columns] = False
        self._state = zero_state(self._target[self._columns], len(self._columns))

    @property
    def coefficients(self) -> Array:
        coefficients = np.zeros(len(self._target))
        coefficients[self._columns] = self._state.coefficients
        return coefficients

    def reach(self, alphas: Array) -> int:
        """How many of the coming penalties make one run, judged by the candidates they add."""
        sizes = np.abs(self._gradient[self._outside])
        room = self._room() // 2
        floor = np.partition(sizes, -room)[-room] if len(sizes) > room else 0.0
        return int(np.clip(np.count_nonzero(MARGIN * alphas > floor), 3, 16))

    def follow(self, alphas: Array) -> Array:
        """Solve at each of the falling penalties; return the (rows, len(alphas)) residuals."""
        return self._checked(
            alphas[-1], lambda *system: _follow(*system, alphas, max(self.alpha, alphas[0]))
        )

    def solve(self, alpha: float) -> Array:
        """The coefficients at a penalty that is not above the current one."""
        while self.alpha > alpha:
            steps = np.maximum(self.alpha * STEP ** np.arange(1, 5), alpha)
            self.follow(np.unique(steps)[::-1].copy())
        return self.coefficients

    def solve_scaled(self, level: float) -> float:
        """Move to the scaled lasso, where α = level·σ and σ² = ‖r‖²/n, and return σ.

        Sun and Zhang (2012). σ is 0 where the columns can interpolate the response.
        """
        square = float(np.mean(self.residual[self.problem.training] ** 2))
        if level * np.sqrt(square) >= self.alpha_max:
            return float(np.sqrt(square))
        self._checked(
            level * np.sqrt(square), lambda *system: _rescale(*system, square, level, self.alpha)
        )
        sigma = float(np.sqrt(np.mean(self.residual[self.problem.training] ** 2)))
        return sigma if sigma > SIGMA_FLOOR * np.sqrt(square) else 0.0

    def _checked(
        self, alpha: float, run: Callable[[Array, Array, State], tuple[Array, float, bool]]
    ) -> Array:
        while True:
            self._admit(MARGIN * alpha)
            state = self._widened_state()
            solutions, alpha, converged = run(self._gram, self._target[self._columns], state)
            residuals = self.problem.residuals(self.response, self._columns, solutions.T)
            if self._outside.any():
                self._gradient = self._correlate(residuals[:, -1])
            if not (np.abs(self._gradient[self._outside]) > alpha * SLACK**2).any():
                self._state, self.alpha, self.residual = state, alpha, residuals[:, -1]
                self.converged &= converged
                return residuals

    def _correlate(self, residual: Array) -> Array:
        weighted = residual * self.problem.training / self.problem.n_rows
        return self.problem.design.correlate(weighted[None])[0]

    def _room(self) -> int:
        return max(128, len(self._columns) // 2)

    def _admit(self, threshold: float) -> None:
        sizes = np.abs(self._gradient) * self._outside
        new = np.flatnonzero(sizes > threshold)
        if len(new) > self._room():
            cutoff = np.partition(sizes[new], -self._room())[-self._room()]
            new = new[sizes[new] * SLACK >= cutoff]
        if len(new) == 0:
            return
        old = len(self._columns)
        self._columns = np.concatenate([self._columns, new])
        self._outside[new] = False
        gram = np.empty((len(self._columns), len(self._columns)))
        gram[:old, :old] = self._gram
        gram[old:] = self.problem.gram(new, self._columns)
        gram[:old, old:] = gram[old:, :old].T
        self._gram = gram

    def _widened_state(self) -> State:
        """A copy of the last checked solution, over the current candidates."""
        old, size = self._state, self._state.size[0]
        state = zero_state(self._gradient[self._columns], len(self._columns))
        state.coefficients[: len(old.coefficients)] = old.coefficients
        state.active[:size] = old.active[:size]
        state.factor[: size * (size + 1) // 2] = old.factor[: size * (size + 1) // 2]
        state.size[0] = size
        return state


@compiled
def _follow(
    gram: Array, target: Array, state: State, alphas: Array, last_alpha: float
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
    gram: Array, target: Array, state: State, square: float, level: float, alpha: float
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
