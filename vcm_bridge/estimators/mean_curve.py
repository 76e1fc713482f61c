"""The reference that every comparison includes."""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.errors import InferenceError
from vcm_bridge.estimators.joint import Joint
from vcm_bridge.families.names import FAMILIES
from vcm_bridge.model.band import Band, BandKind, Inference
from vcm_bridge.model.curves import Curves
from vcm_bridge.model.effects import SubjectMeans
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.fit import Fit

DRAWS = 50  # in each chain; their mean errs by a tenth of the curve's standard error


@dataclass(frozen=True)
class MeanCurve:
    """One smooth curve for all subjects: `joint` without covariates.

    The data choose its smoothness. Where subjects drop out, it predicts those still seen.
    """

    name: ClassVar[str] = "mean-curve"
    uses_clusters: ClassVar[bool] = True
    takes_repeats: ClassVar[bool] = True
    families: ClassVar[tuple[str, ...]] = FAMILIES
    takes_weights: ClassVar[bool] = True
    takes_groups: ClassVar[bool] = True

    def fit(self, panel: Panel, *, seed: int = 0) -> Fit:
        """Fit the curve.

        Parameters
        ----------
        panel : Panel
            The data, whose covariates are ignored.
        seed : int
            Of the sampler.

        Returns
        -------
        Fit
        """
        bare = replace(panel, x=panel.x[:, :0], z=panel.z[:, :0], x_names=(), z_names=())
        fit = Joint(n_chains=2, n_draws=DRAWS).fit(bare, seed=seed)
        own = fit.expansion.coefficients
        curves = Curves(fit.expansion.basis, np.pad(own, ((0, 0), (0, len(panel.terms) - 1))))
        errors = None if panel.continuous else fit.errors
        inference = fit.inference and InterceptOnly(fit.inference)
        means = fit.subject_means and SubjectMeans.of_attendance(
            len(panel.terms), fit.subject_means.attendance
        )
        details = {"n_basis": len(own)}
        return Fit(
            self.name,
            panel,
            curves,
            inference,
            details,
            errors=errors,
            subject_means=means,
            groups=fit.groups,
        )


@dataclass(frozen=True, eq=False)
class InterceptOnly:
    """The bands of a fit without covariates, for a panel that has some."""

    meaning: ClassVar[Literal["confidence"]] = "confidence"
    inference: Inference

    def band(self, term: int, unit_time: Array, level: float, kind: BandKind) -> Band:
        return self.inference.band(_intercept(term), unit_time, level, kind)

    def mean_band(self, unit_time: Array, level: float, kind: BandKind) -> Band:
        return self.band(0, unit_time, level, kind)

    def p_value(self, term: int) -> float:
        return self.inference.p_value(_intercept(term))


def _intercept(term: int) -> int:
    if term:
        raise InferenceError("mean-curve estimates no covariate's curve. Use 'joint'.")
    return term
