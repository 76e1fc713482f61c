"""Gibbs sampling in several chains, which estimate the variances together as they go."""

from dataclasses import dataclass
from functools import reduce
from itertools import count
from operator import add

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.estimators.joint import settings
from vcm_bridge.estimators.joint.bases import Basis, families
from vcm_bridge.estimators.joint.design import Regression
from vcm_bridge.estimators.joint.group import Group, Sums
from vcm_bridge.estimators.joint.mean import Mean
from vcm_bridge.estimators.joint.noise import Noise
from vcm_bridge.progress import report_step

_MOST_ROUNDS = 30
_STILL_FALLING = 0.95  # of the residual's size two rounds before
_SWEEPS_IN_TURN = 3  # of one group, before the next has its turn
_KEPT_DRAWS = 32


@dataclass(frozen=True, eq=False)
class Posterior:
    """By the name of each group: its sums over the kept sweeps, and a few draws of its curves."""

    groups: dict[str, Group]
    sums: dict[str, Sums]
    draws: dict[str, tuple[Array, Array]]  # sparse (S, P, K) and dense (S, R, K)
    noise: Noise
    settled: bool

    def probabilities(self, name: str) -> Array:
        """(chains, U) each chain's probabilities of inclusion."""
        return self.sums[name].inclusion / self.sums[name].sweeps


class Sampler:
    """The groups are "x" and "z", their unpenalised parts, and z's "averages" and "trends"."""

    def __init__(
        self, model: Regression, unpenalized: set[str], n_chains: int, rng: np.random.Generator
    ) -> None:
        self._response, self._rng = model.response, rng
        self.noise = Noise(model.schedule, families("non-periodic", model.schedule.times))
        self._mean = Mean(model.bases, model.response, self.noise.weights)
        curve = self._mean.fit(model.response[None], self.noise.weights)
        self._trend = self._mean.values(curve, self.noise.weights).repeat(n_chains, axis=0)
        self._shifts = np.zeros(len(model.response))
        self.groups: dict[str, Group] = {}
        for name, columns in (("z", model.z), ("x", model.x)):
            kept = np.array([unit in unpenalized for unit in columns.names], dtype=bool)
            for label, marks in ((f"kept {name}", kept), (name, ~kept)):
                if marks.any():
                    self.groups[label] = Group(
                        columns.take(marks), self.noise, model.bases, n_chains, kept=label != name
                    )
        if model.z.names and not model.exogenous and model.schedule.n_subjects > 2:
            for name, columns, bases in (
                ("averages", model.averages, model.bases),
                ("trends", model.own_trends(), [Basis(False, 3)]),
            ):
                if columns.names:
                    self.groups[name] = Group(columns, self.noise, bases, n_chains, kept=False)

    def run(self, n_draws: int | None) -> Posterior:
        """Warm up, then sample in stages, each about twice as long as the one before.

        The steps of the variances shrink from stage to stage. Without `n_draws` the last two
        stages are kept, once they are precise enough or the work allowed is done.
        """
        report_step("warming up")
        settled, work = self._warm_up(), 0.0
        stages: list[dict[str, Sums]] = []
        draws: list[dict[str, tuple[Array, Array]]] = []
        for stage in count():
            n_rounds, n_sweeps = round(4 * 2 ** (stage / 2)), round(9 * 2 ** (stage / 2))
            rounds = []
            for done in range(n_rounds):
                report_step(f"sampling, stage {stage + 1}", done, n_rounds)
                self._round(n_sweeps, 2 ** -(1 + stage / 2))
                rounds.append({name: group.sums for name, group in self.groups.items()})
                rounds = [_total(rounds)]
                draws.append({k: (g.curves.copy(), g.dense_curves) for k, g in self.groups.items()})
                draws = draws[-max(1, _KEPT_DRAWS // len(self._trend)) :]
                work += n_sweeps * sum(group.work for group in self.groups.values())
            stages = [*stages[-1:], *rounds]
            sums = _total(stages)
            if not sums:
                break
            if n_draws is not None:
                if next(iter(sums.values())).sweeps >= n_draws:
                    break
            elif 2 * work > settings.WORK or self._precise(sums):
                break
        kept = {
            name: (
                np.concatenate([draw[name][0] for draw in draws]),
                np.concatenate([draw[name][1] for draw in draws]),
            )
            for name in self.groups
        }
        return Posterior(self.groups, sums, kept, self.noise, settled)

    def _precise(self, sums: dict[str, Sums]) -> bool:
        errors = [monte_carlo_errors(sums[name]).max() for name in sums.keys() & {"x", "z"}]
        return bool(max(errors, default=0) < settings.PRECISION)

    @property
    def _residuals(self) -> Array:
        fitted = sum(group.fitted for group in self.groups.values())
        return self._response - self._shifts - self._trend - fitted

    def _round(self, n_sweeps: int, step: float = 1.0, *, eager: bool = False) -> None:
        noise = self.noise
        self._shifts = noise.outliers(self._residuals.mean(axis=0) + self._shifts)
        residuals = self._residuals
        noise.update(residuals, step)
        values = residuals + self._trend
        self._trend = self._mean.values(
            self._mean.fit(values, noise.weights, self._rng), noise.weights
        )
        turns = -(-n_sweeps // _SWEEPS_IN_TURN) if len(self.groups) > 1 else 1
        for turn, part in enumerate(np.array_split(np.arange(n_sweeps), turns)):
            for group in self.groups.values():
                weighted = noise.weights(self._residuals)
                if turn == 0:
                    extra = min(*group.columns.values.shape, 200) / 10
                    group.start_round(weighted, step, 1 + extra * eager)
                group.advance(weighted, len(part), self._rng)

    def _warm_up(self) -> bool:
        """Whether the residual stopped falling.

        Signal that is not yet explained counts as noise and hides itself, so the first rounds
        have a prior that expects many curves.
        """
        for _ in range(settings.EAGER):
            self._round(settings.WARM_SWEEPS, eager=True)
        self._settle(1)
        self.noise.choose_basis(self._residuals)
        for group in self.groups.values():
            for _ in range(2):
                size = group.basis.size
                group.choose_basis(self._residuals)
                if group.basis.size <= size + 6:
                    break
                self._settle(1)
        self._round(2 * settings.WARM_SWEEPS)
        for name, group in self.groups.items():
            if name != "trends":
                group.consider_dense(self._residuals, at_first=True)
        dense = any(group.dense is not None for group in self.groups.values())
        settled = self._settle(settings.DENSE_ROUNDS if dense else 1)
        for group in self.groups.values():
            group.consider_dense(self._residuals, at_first=False)
        return settled

    def _settle(self, fewest: int) -> bool:
        sizes = [self._sizes()]
        for done in range(1, _MOST_ROUNDS):
            self._round(settings.WARM_SWEEPS)
            sizes.append(self._sizes())
            if done > fewest and (sizes[-1] > _STILL_FALLING * sizes[-3]).all():
                return True
        return False

    def _sizes(self) -> Array:
        return np.array([np.mean(self._residuals**2), np.exp(self.noise.log_noise[0])])


def monte_carlo_errors(sums: Sums) -> Array:
    """(U,) of the probabilities, from their spread between the chains."""
    shares = sums.inclusion / sums.sweeps
    return shares.std(axis=0) / np.sqrt(max(len(shares) - 1, 1))


def _total(parts: list[dict[str, Sums]]) -> dict[str, Sums]:
    return {name: reduce(add, (part[name] for part in parts)) for name in parts[0]}
