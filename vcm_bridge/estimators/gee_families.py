"""`gee` for binary and count responses: Liang and Zeger's (1986) iteration on the same core."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.covariance.whitening import WorkingModel
from vcm_bridge.errors import UnsuitableMethodError
from vcm_bridge.families.observations import Observations
from vcm_bridge.families.regression import LONGEST_STEP
from vcm_bridge.inference.clustered.inference import ClusteredInference
from vcm_bridge.inference.clustered.planning import InferencePlan
from vcm_bridge.inference.clustered.specification import NONE
from vcm_bridge.model.population import population_values

MOST_ITERATIONS = 100
TOLERANCE = 1e-7  # on the link's scale
DIVERGED = 25.0  # a predictor this far from its constant level is on its way to infinity
AUGMENTED = (
    "The estimating equations have no finite solution, as when a covariate separates the responses "
    "or some times have no events. Each response was moved slightly toward their average, by one "
    "observation for each coefficient (Clogg et al., 1991). Use joint, or a lower n_basis."
)
UNSETTLED = (
    "The estimating equations did not settle under the working correlation, as happens where some "
    "means are near their bounds. These are the estimates under working='independence'."
)

# Of Pearson residuals: (N,) precisions of their noise, and (N, L) factors of what subjects share.
Correlation = tuple[Array, Array]


@dataclass(eq=False)
class Iteration:
    """The working response and weights follow the predictor until it settles."""

    plan: InferencePlan
    sizes: tuple[int, int]
    observations: Observations
    predictor: Array
    correlation: Correlation

    def inference(self) -> ClusteredInference:
        """Without fixed effects, at the present predictor."""
        return replace(self.plan, within="none").unpenalised(self.working(), None, *self.sizes)

    def working(self) -> WorkingModel:
        response, weights = self.observations.working(self.predictor)
        precisions, factors = self.correlation
        scales = np.ones(self.plan.panel.n_subjects)
        return WorkingModel(
            response, precisions * weights, factors / weights[:, None] ** 0.5, scales
        )

    def pearson(self) -> Array:
        response, weights = self.observations.working(self.predictor)
        return np.asarray((response - self.predictor) * np.sqrt(weights))

    def settle(
        self,
        fit: Callable[[], ClusteredInference],
        correlate: Callable[[Array], Correlation] | None = None,
    ) -> bool:
        """Whether it did. `correlate` estimates the correlation afresh in each iteration."""
        share, before = 1.0, np.zeros(len(self.predictor))
        for _ in range(MOST_ITERATIONS):
            if correlate is not None:
                self.correlation = correlate(self.pearson())
            step = population_values(self.plan.panel, fit().curves()) - self.predictor
            # Scoring can swing to and fro where a mean is far from its response.
            share = share / 2 if step @ before < -(before @ before) / 2 else min(1.5 * share, 1.0)
            before = np.clip(step, -LONGEST_STEP, LONGEST_STEP)
            self.predictor = self.predictor + share * before
            self.observations = self.observations.with_likeliest_dispersion(self.predictor)
            if np.abs(step).max() < TOLERANCE:
                return True
            bounded = self.observations.values.min() > 0  # as augmented responses are
            if not bounded and np.abs(self.predictor - self.observations.level()).max() > DIVERGED:
                break
        return False

    def settle_correlated(self, correlate: Callable[[Array], Correlation], rounds: int) -> bool:
        if not rounds:
            return self.settle(self.inference, correlate)
        for _ in range(rounds):
            self.correlation = correlate(self.pearson())
            if not self.settle(self.inference):
                return False
        return True


def solve_equations(
    plan: InferencePlan,
    choices: Sequence[tuple[int, int]],
    n_columns: int,
    correlate: Callable[[Array], Correlation] | None,
    rounds: int,
) -> tuple[ClusteredInference, dict[str, Any], tuple[str, ...]]:
    """The inference, details and warnings, at the first of the `choices` of sizes that settles.

    The correlation is estimated so many `rounds` of times, or if that is 0 in every iteration.
    """
    panel, given = plan.panel, Observations.of(plan.panel)
    attempts = [(sizes, given) for sizes in choices] + [(choices[-1], given.augmented(n_columns))]
    independent = np.ones(panel.n_visits), np.zeros((panel.n_visits, 1))
    fallback = None
    for sizes, observations in attempts:
        state = Iteration(plan, sizes, observations, observations.start(), independent)
        warnings: tuple[str, ...] = (AUGMENTED,) * (observations is not given)
        if state.settle(state.inference):
            fallback = fallback or (replace(state), warnings)
            if correlate is None or state.settle_correlated(correlate, rounds):
                details: dict[str, Any] = {}
                break
    else:
        if fallback is None:
            raise UnsuitableMethodError(
                "gee's estimating equations have no finite solution here. Use joint, or a lower "
                "n_basis."
            )
        state, warnings, details = fallback[0], (*fallback[1], UNSETTLED), {"correlation": 0.0}
    found = plan.unpenalised(state.working(), state.inference().curves(), *state.sizes)
    if max(found.specification.degrees.values(), default=NONE) > NONE:

        def guarded() -> ClusteredInference:
            return ClusteredInference(panel, state.working(), found.specification)

        # Fixed effects keep their one step from the pooled fit if more would not settle.
        found = guarded() if state.settle(guarded) else found
    details |= {"n_basis": state.sizes[0], "mean_n_basis": state.sizes[1]}
    if dispersion := state.observations.dispersion:
        details["dispersion"] = dispersion
    return found, details, warnings
