"""The lasso on a design of any width: minimise ‖r‖²/(2n) + α‖b‖₁.

Only candidate columns get a Gram matrix. After each run of penalties one product with the whole
design checks the optimality conditions, and a run that missed a column is repeated with it.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from vcm_bridge.arrays import Array, BoolArray, IntArray
from vcm_bridge.solvers.candidates import Candidates
from vcm_bridge.solvers.descent import Grams, WarmStart
from vcm_bridge.solvers.problem import SMALL, Problem
from vcm_bridge.solvers.walk import follow_penalties

MARGIN = 0.9  # columns whose gradient should come within this factor of α become candidates
STEP = 0.85  # the ratio of successive warm starts on the way to a distant penalty
MOST_JUMPS = 20  # of a scaled lasso; its plain iteration is slower, but cannot cycle
SIGMA_FLOOR = 1e-4  # a scaled lasso that gets this close to interpolating stops

# From (Gram matrix, target, warm start, its α) to (a solution per row, the last α, converged).
Run = Callable[[Grams, Array, WarmStart, float], tuple[Array, float, bool]]
NO_COLUMNS = WarmStart.at_zero(np.empty((1, 0)), 0)


class _Attempt(NamedTuple):
    state: WarmStart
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
        self._foresight: tuple[Array, float] | None = None
        self._candidates = Candidates()
        self._restart(problem, allowed, target, kept=np.empty(0, np.intp))

    def widen(self, problem: Problem, target: Array, gradient: Array) -> None:
        """Return to zero, for the same problem with more columns.

        `gradient` is the wider problem's at the present solution. It foretells which columns the
        path will need on its way back to the present penalty, so that one run can get there. Those
        that are candidates already stay, with their Gram matrix, which is most of the work.
        """
        foresight = gradient, self.alpha
        needed = np.abs(gradient[self._candidates.columns]) > MARGIN * self.alpha
        self._restart(problem, None, target, np.flatnonzero(needed))
        self._foresight = foresight if 0 < foresight[1] < self.alpha else None

    def _restart(
        self, problem: Problem, allowed: BoolArray | None, target: Array | None, kept: IntArray
    ) -> None:
        self.problem = problem
        self.residual = problem.partial_out(self.response[:, None])[:, 0]
        if target is None:
            target = gradients([problem], [self.residual])[0]
        allowed = np.ones(len(target), bool) if allowed is None else allowed
        self._target = self._gradient = target
        self._slope = np.zeros(len(target))  # of the gradient in α, over the last run
        self.alpha = self.alpha_max = float(np.abs(target[allowed]).max(initial=0))
        self._candidates.reset(allowed, kept)
        self._state = NO_COLUMNS

    @property
    def coefficients(self) -> Array:
        coefficients, known = np.zeros(len(self._target)), self._state.coefficients[0]
        coefficients[self._candidates.columns[: len(known)]] = known
        return coefficients

    def reach(self, alphas: Array) -> int:
        """How many of the coming penalties make one run, judged by the candidates they add.

        Few may be added: a run that passes the point of stopping pays for the largest active sets.
        """
        if self._foresight is not None:
            return max(1, int(np.count_nonzero(alphas >= self._foresight[1])))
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

    def _expected(self, alpha: float) -> Array:
        if self._foresight is not None:
            return self._foresight[0] * (alpha / self._foresight[1])
        return self._gradient + (alpha - self.alpha) * self._slope

    def _attempt(self, gradient: Array, alpha: float, run: Run) -> _Attempt:
        """Run from a copy of the last checked solution, with candidates for `gradient` at α."""
        self._candidates.admit(self.problem, gradient, MARGIN * alpha)
        columns, old, size = self._candidates.columns, self._state, self._state.size[0]
        state = WarmStart.at_zero(
            self._gradient[None, columns], min(len(columns), self.problem.n_rows)
        )
        state.coefficients[:, : old.coefficients.size] = old.coefficients
        state.active[:, :size] = old.active[:, :size]
        state.factor[:, :size, :size] = old.factor[:, :size, :size]
        state.solved[:, :, :size] = old.solved[:, :, :size]
        state.size[0] = size
        gram, target = Grams.of(self._candidates.gram[None]), self._target[None, columns]
        solutions, alpha, converged = run(gram, target, state, self.alpha)
        residuals = self.problem.residuals(self.response, columns, solutions.T)
        return _Attempt(state, alpha, residuals, converged)

    def _accept(self, attempt: _Attempt, gradient: Array) -> bool:
        if self._candidates.miss(gradient, attempt.alpha):
            return False
        if self._foresight is not None:
            self._foresight = None  # a slope over so long a run would foretell nothing
        elif attempt.alpha < self.alpha:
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
    residuals = _checked(dict.fromkeys(paths, (alphas[-1], partial(_follow, alphas))))
    return [residuals[path] for path in paths]


def solve_scaled(
    problem: Problem, responses: Array, allowed: BoolArray, level: float
) -> tuple[Array, Array, BoolArray]:
    """Scaled lassos of (rows, B) responses, where α = level·‖r‖/√n: Sun and Zhang (2012).

    Returns the (B, columns) coefficients, the (rows, B) residuals, and which converged.
    """
    left = problem.partial_out(responses)
    targets = gradients([problem] * left.shape[1], list(left.T))
    squares = np.mean(left[problem.training] ** 2, axis=0)
    tops = np.abs(targets[:, allowed]).max(axis=1, initial=0)
    coefficients, converged = np.zeros(targets.shape), np.ones(len(targets), bool)
    moving = np.flatnonzero(level * np.sqrt(squares) < tops)
    runs = {b: partial(_rescale, squares[b], level) for b in moving}
    if runs and len(allowed) <= SMALL:
        columns = np.flatnonzero(allowed)
        gram = Grams.of(problem.gram(columns, columns)[None])
        for b, run in runs.items():
            target = targets[b, columns][None]
            state = WarmStart.at_zero(target, min(len(columns), problem.n_rows))
            (coefficients[b, columns],), _, converged[b] = run(gram, target, state, tops[b])
    elif runs:
        paths = {b: LassoPath(problem, responses[:, b], allowed, targets[b]) for b in moving}
        _checked({paths[b]: (level * np.sqrt(squares[b]), runs[b]) for b in moving})
        for b, path in paths.items():
            coefficients[b], converged[b] = path.coefficients, path.converged
    return coefficients, problem.residuals(left, np.arange(len(allowed)), coefficients.T), converged


def _checked(runs: Mapping[LassoPath, tuple[float, Run]]) -> dict[LassoPath, Array]:
    """Make each path's run, which should end near the α given, until none misses a column."""
    pending = {path: (path._expected(alpha), alpha) for path, (alpha, _) in runs.items()}
    residuals = {}
    while pending:
        attempts = {path: path._attempt(*guess, runs[path][1]) for path, guess in pending.items()}
        found = gradients(
            [path.problem for path in attempts], [a.residuals[:, -1] for a in attempts.values()]
        )
        pending = {}
        for (path, attempt), gradient in zip(attempts.items(), found, strict=True):
            residuals[path] = attempt.residuals
            if not path._accept(attempt, gradient):
                pending[path] = gradient, attempt.alpha
    return residuals


def _follow(
    alphas: Array, gram: Grams, target: Array, state: WarmStart, last_alpha: float
) -> tuple[Array, float, bool]:
    solutions, converged = follow_penalties(alphas, gram, target, state, last_alpha)
    return solutions, float(alphas[-1]), converged


def _rescale(
    square: float, level: float, gram: Grams, target: Array, state: WarmStart, alpha: float
) -> tuple[Array, float, bool]:
    """Alternate the lasso and its noise level; `square` is the response's mean square.

    While the active columns stay the same, σ² = ‖r₀‖²/n + α²·sign'G⁻¹sign with r₀ the residual of
    least squares on them, so the α at which α = level·σ is known.
    """
    following, converged = level * np.sqrt(square), False
    for turn in range(5000):
        solved = follow_penalties(np.array([following]), gram, target, state, alpha)[1]
        alpha, (targets, signs) = following, state.solved[0, :, : state.size[0]]
        least, growth = max(square - targets @ targets, 0.0), signs @ signs
        sigma = np.sqrt(least + growth * alpha**2)
        following = level * sigma
        if abs(following - alpha) <= 1e-10 * alpha or sigma < 0.5 * SIGMA_FLOOR * np.sqrt(square):
            converged = solved
            break
        if turn < MOST_JUMPS and level**2 * growth < 1:
            following = max(level * np.sqrt(least / (1 - level**2 * growth)), STEP * following)
    return state.coefficients, alpha, converged
