"""The data of one replicate, which all its methods share."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vcm_bridge.errors import InferenceError
from vcm_bridge.evaluation.band_scoring import active_terms
from vcm_bridge.evaluation.scoring import scored_range
from vcm_bridge.evaluation.study.plan import Scenario
from vcm_bridge.panel.panel import INTERCEPT, Panel
from vcm_bridge.results.fit import Fit


@dataclass(frozen=True, eq=False)
class Sample:
    scenario: Scenario
    seed: int
    panel: Panel

    @cached_property
    def active(self) -> set[str]:
        return active_terms(self.panel)

    @cached_property
    def fixed_curves(self) -> bool:
        """Whether the true curves are those of another seed too, and so not drawn anew."""
        if (trial := self.scenario.trial_curves) is None:
            return False
        try:
            own = self.panel.truth(trial.index.to_numpy())  # type: ignore[misc]
        except Exception:  # a user's curves need not exist beyond this panel's own times
            return False
        return bool(own.set_axis(trial.index).equals(trial))

    def seen_by(self, oracle: bool) -> Panel:
        """The panel that a method is given."""
        return _only(self.panel, self.active) if oracle else self.panel

    def fresh_for(self, fit: Fit) -> Panel:
        """The fresh subjects, with the covariates that the fit was given."""
        return self._fresh if fit.terms == self.panel.terms else _only(self._fresh, set(fit.terms))

    @cached_property
    def _fresh(self) -> Panel:
        """Without their visits beyond the panel's own, where no curve is scored."""
        fresh = self.scenario.generator.fresh(self.scenario.options, self.seed, self.panel)
        first, last = scored_range(self.panel)
        if not (inside := (first <= fresh.time) & (fresh.time <= last)).any():
            raise InferenceError("No fresh subject has a visit within the panel's times.")
        return fresh if inside.all() else fresh.take(inside)


def _only(panel: Panel, terms: set[str]) -> Panel:
    """The panel without its other covariates."""
    in_x, in_z = np.isin(panel.x_names, list(terms)), np.isin(panel.z_names, list(terms))
    return replace(
        panel,
        x=panel.x[:, in_x],
        z=panel.z[:, in_z],
        x_names=tuple(name for name in panel.x_names if name in terms),
        z_names=tuple(name for name in panel.z_names if name in terms),
        truth=lambda times: panel.truth(times).filter(sorted({INTERCEPT, *terms})),  # type: ignore[misc]
    )
