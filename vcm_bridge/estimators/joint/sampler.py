"""Gibbs sampling in several chains, which estimate the variances together as they go."""

from copy import copy
from dataclasses import dataclass
from itertools import count

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.covariance.estimation import ErrorEstimator
from vcm_bridge.estimators.joint import settings
from vcm_bridge.estimators.joint.choices import (
    choose_basis,
    consider_dense,
    follow_errors,
    review_dense,
    start_dense,
)
from vcm_bridge.estimators.joint.design import Regression
from vcm_bridge.estimators.joint.group import Group
from vcm_bridge.estimators.joint.mean import Mean, MeanPosterior
from vcm_bridge.estimators.joint.parts import SELECTED, Part
from vcm_bridge.estimators.joint.priors import UserPrior
from vcm_bridge.estimators.joint.rounds import Round, Sums
from vcm_bridge.progress import report_step


@dataclass(frozen=True, eq=False)
class Posterior:
    """By the name of each group: its sums over the kept sweeps."""

    groups: dict[str, Group]
    sums: dict[str, Sums]
    errors: dict[str, Array]  # (U,) of the probabilities of the groups in `SELECTED`
    noise: ErrorEstimator
    settled: bool


class Sampler:
    """Draws the curves of the `parts`, which come by the names of their groups."""

    def __init__(
        self,
        model: Regression,
        parts: dict[str, Part],
        n_chains: int,
        rng: np.random.Generator,
        chosen: UserPrior | None = None,
    ) -> None:
        self._response, self._rng, self._work = model.response, rng, 0.0
        self.noise = noise = model.error_estimator()
        self._mean = Mean(model.bases, model.response, noise.weights)
        curve = self._mean.fit(model.response[None], noise.weights)
        self._trend = self._mean.values(curve, noise.weights).repeat(n_chains, axis=0)
        self._shifts = np.zeros(len(model.response))
        self.groups = {
            name: Group(
                part.columns,
                noise,
                part.bases,
                n_chains,
                kept=part.kept,
                chosen=chosen if name in SELECTED else None,
            )
            for name, part in parts.items()
        }

    def run(self, n_draws: int | None, *, thorough: bool = False) -> Posterior:
        """Warm up, then sample in stages, each about twice as long as the one before.

        The steps of the variances shrink from stage to stage, and the last two stages are kept.
        """
        report_step("warming up")
        settled, self._work = self._warm_up(), 0.0
        latest: dict[str, Sums] = {}
        for stage in count():
            n_rounds, n_sweeps = (round(size * 2 ** (stage / 2)) for size in settings.FIRST_STAGE)
            earlier, latest = latest, {}
            for done in range(n_rounds):
                report_step(f"sampling, stage {stage + 1}", done, n_rounds)
                latest = _added(latest, self._round(n_sweeps, step=2 ** -(1 + stage / 2)))
            sums, errors = _added(earlier, latest), _errors(earlier, latest)
            if n_draws is not None:
                if all(part.sweeps >= n_draws for part in sums.values()):
                    break
            elif 2 * self._work > settings.WORK * (1 + 2 * thorough) or (
                stage >= 3 * thorough and all(e.max() < settings.PRECISION for e in errors.values())
            ):
                break
        return Posterior(self.groups, sums, errors, self.noise, settled)

    def working_model(self) -> tuple[ErrorEstimator, Array, MeanPosterior]:
        """As they now stand: the errors, the response with outliers pulled in, and the mean."""
        return copy(self.noise), self._response - self._shifts, self._mean.fixed(self.noise.weights)

    @property
    def _residuals(self) -> Array:
        fitted = sum(group.fitted for group in self.groups.values())
        return self._response - self._shifts - self._trend - fitted

    def _round(self, n_sweeps: int, step: float = 1.0, *, eager: bool = False) -> dict[str, Sums]:
        """Update the outliers, the errors and the mean curve; then the groups sweep in turn."""
        noise, rounds = self.noise, {}
        self._shifts = noise.outliers(self._residuals.mean(axis=0) + self._shifts)
        residuals = self._residuals
        noise.update(residuals, step)
        curves = self._mean.fit(residuals + self._trend, noise.weights, self._rng)
        self._trend = self._mean.values(curves, noise.weights)
        turns = -(-n_sweeps // settings.SWEEPS_IN_TURN) if len(self.groups) > 1 else 1
        for turn in np.array_split(np.arange(n_sweeps), turns):
            for name, group in self.groups.items():
                weighted = noise.weights(self._residuals)
                if name not in rounds:
                    head_start = eager * group.head_start
                    rounds[name] = Round(group, weighted, step, head_start)
                rounds[name].advance(weighted, len(turn), self._rng)
        self._work += n_sweeps * sum(done.work for done in rounds.values())
        return {name: done.sums for name, done in rounds.items()}

    def _warm_up(self) -> bool:
        """Whether the residual stopped falling.

        Signal that is not yet explained counts as noise and hides itself, so the first rounds
        have a prior that expects many curves. Crowded columns would then end in any one of many
        sparse fits. They start with the dense part alone, and curves of their own come last.
        """
        groups = {name: group for name, group in self.groups.items() if name != "trends"}
        if crowded := [group for group in groups.values() if group.crowded]:
            for _ in range(settings.EAGER_ROUNDS):
                self.noise.update(self._residuals - self.noise.outliers(self._residuals[0]))
            self.noise.choose_basis(self._residuals)
        for group in crowded:
            follow_errors(group)
            start_dense(group, self._residuals)
            group.dense_only = group.dense is not None
        if "averages" in groups and "z" in groups:  # or a few averages would stand in for dense z
            groups["averages"].dense_only |= groups["z"].dense_only
        for _ in range(settings.EAGER_ROUNDS):
            self._round(settings.WARM_SWEEPS, eager=True)
        self._settle()
        self.noise.choose_basis(self._residuals)
        for group in groups.values():
            follow_errors(group)
            size = group.basis.size
            choose_basis(group, self._residuals)
            if group.basis.size > size + 6:  # the errors had taken in much of the curves
                self._settle()
                choose_basis(group, self._residuals)
        sums = self._round(settings.WARM_SWEEPS)
        for name, group in groups.items():
            if group.dense is None:
                consider_dense(group, self._residuals, sums[name])
            group.dense_only = False
        dense = any(group.dense is not None for group in groups.values())
        settled = self._settle(settings.DENSE_ROUNDS if dense else 2, 0.5 if crowded else 1)
        for group in groups.values():
            review_dense(group, self._residuals)
        return settled

    def _settle(self, fewest: int = 2, step: float = 1.0) -> bool:
        sizes = [self._sizes()]
        for done in range(1, settings.MOST_ROUNDS):
            self._round(settings.WARM_SWEEPS, step)
            sizes.append(self._sizes())
            if done >= fewest and (sizes[-1] > settings.STILL_FALLING * sizes[-3]).all():
                return True
        return False

    def _sizes(self) -> Array:
        """Three numbers that fall for as long as the fit finds more."""
        count = sum(np.mean(group.scales >= 0, axis=0).sum() for group in self.groups.values())
        return np.array(
            [np.mean(self._residuals**2), np.exp(self.noise.log_noise[0]), 1 / (20 + count)]
        )


def _added(total: dict[str, Sums], more: dict[str, Sums]) -> dict[str, Sums]:
    return {name: total[name] + sums for name, sums in more.items()} if total else more


def _errors(earlier: dict[str, Sums], latest: dict[str, Sums]) -> dict[str, Array]:
    """Monte Carlo errors of the probabilities, from their spread between chains and stages.

    The chains share their variances, so only the stages show that those are still moving.
    """
    errors = {}
    for name in latest.keys() & set(SELECTED):
        drift = earlier.get(name, latest[name]).probabilities - latest[name].probabilities
        errors[name] = np.maximum(_added(earlier, latest)[name].errors, np.abs(drift) / 2)
    return errors
