"""The `joint` method."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from vcm_bridge.arrays import Array
from vcm_bridge.checks import CheckedOptions, Count, Several, TermNames
from vcm_bridge.errors import DataError, InferenceError, UnsuitableMethodError
from vcm_bridge.estimators.joint import settings
from vcm_bridge.estimators.joint.columns import descending
from vcm_bridge.estimators.joint.design import Regression
from vcm_bridge.estimators.joint.estimates import Estimates
from vcm_bridge.estimators.joint.generalised import LinkEstimates, LinkRegression
from vcm_bridge.estimators.joint.inference import JointInference
from vcm_bridge.estimators.joint.remarks import caveats, details, ranking
from vcm_bridge.estimators.joint.sampler import Sampler
from vcm_bridge.families.support import FAMILIES
from vcm_bridge.limits import require_memory
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.findings import positions_of
from vcm_bridge.results.fit import Fit

FEWEST_VISITS = 3
_SUSPECTS = 3  # subjects' averages that the test of confounding looks at


@dataclass(frozen=True, kw_only=True)
class Joint(CheckedOptions):
    """Sparse plus dense priors on whole curves, in one model with the subjects' random curves.

    Each covariate's curve is a part of its own, which may be zero, plus a small part that all
    covariates have if the data call for it. The subjects' averages and own trends of the
    time-varying covariates enter the random effects' mean, which protects γ from confounding.
    The variances are estimated from the data, and the curves are posterior means.

    Parameters
    ----------
    basis : {"auto", "periodic", "non-periodic"}
        The family of the curves. "auto" lets the data choose.
    exogenous : bool
        Assume that the time-varying covariates are independent of the random effects. That gives
        up the protection, and gains precision where they vary slowly.
    unpenalized : sequence of str
        Terms or factors that are never selected away, and whose curves are smoothed but not
        shrunk toward zero. Naming one level keeps its whole factor.
    n_chains : int, optional
        Markov chains, at least 2. By default 4, or 16 for few subjects with many correlated
        covariates. The fit warns if the chains' inclusion probabilities disagree.
    n_draws : int, optional
        The least number of sweeps to keep in each chain. By default sampling goes on until the
        probabilities are precise, within a fixed amount of work.

    Examples
    --------
    >>> import vcm_bridge as vcm
    >>> fit = vcm.fit(vcm.load_dataset("simulated"), "joint", unpenalized=["x1"], n_draws=200)
    """

    name: ClassVar[str] = "joint"
    uses_clusters: ClassVar[bool] = True
    families: ClassVar[tuple[str, ...]] = FAMILIES
    takes_weights: ClassVar[bool] = True
    basis: Literal["auto", "periodic", "non-periodic"] = "auto"
    exogenous: bool = False
    unpenalized: TermNames = ()
    n_chains: Several | None = None
    n_draws: Count | None = None

    def fit(self, panel: Panel, *, seed: int = 0, weights: ArrayLike | None = None) -> Fit:
        """Fit the model.

        Parameters
        ----------
        panel : Panel
            The data.
        seed : int
            Of the sampler.
        weights : array-like, optional
            A positive number for each row, in the order given, that divides its noise's variance.

        Returns
        -------
        Fit
        """
        _require_feasible(panel)
        linear = panel.family == "gaussian"
        kind = Regression if linear else LinkRegression
        model = kind(panel, self.basis, self.exogenous, _visit_weights(panel, weights))
        kept = {j for name in self.unpenalized for j in positions_of(panel, name)}
        units = {name for name, positions in panel.units.items() if kept.intersection(positions)}
        scarce = panel.n_subjects <= settings.FEW_SUBJECTS and model.x.crowded
        n_chains = self.n_chains or (settings.MORE_CHAINS if scarce else settings.CHAINS)
        sampler = Sampler(model, units, n_chains, np.random.default_rng(seed))
        posterior = sampler.run(self.n_draws, thorough=scarce)
        estimates = (Estimates if linear else LinkEstimates)(model, posterior)
        fitted = estimates.fitted()
        found: dict[str, Any] = details(posterior)
        if "averages" in posterior.groups and linear:
            suspects = descending(posterior.sums["averages"].evidence)[:_SUSPECTS].tolist()
            with suppress(InferenceError):
                found["confounding_p_value"] = JointInference(panel, fitted).confounding(
                    model, suspects
                )
        return Fit(
            self.name,
            panel,
            fitted.curves,
            JointInference(panel, fitted) if linear else None,
            found,
            ranking(panel, posterior),
            caveats(model, posterior, fitted.curves),
            errors=estimates.errors
            if panel.n_subjects >= settings.OWN_ERRORS or not linear
            else None,
            subject_means=estimates.subject_means,
        )


def _require_feasible(panel: Panel) -> None:
    if panel.n_visits < FEWEST_VISITS:
        raise UnsuitableMethodError(
            f"Too few visits: joint needs {FEWEST_VISITS}, and there are {panel.n_visits}."
        )
    schedules = panel.n_subjects if panel.common_times is None else 1
    numbers = 2 * panel.x.size + 4 * panel.z.size
    numbers += 41 * (6 * panel.n_visits + 4 * 41 * schedules + 16 * len(panel.terms))
    require_memory(8 * numbers, "The joint fit", "Use fewer subjects or covariates.")


def _visit_weights(panel: Panel, weights: ArrayLike | None) -> Array | None:
    if weights is None:
        return None if panel.weights is None else panel.weights / panel.weights.mean()
    if panel.family != "gaussian" or panel.weights is not None:
        raise DataError("Give these weights when the panel is read, by its option weights.")
    values = np.asarray(weights, dtype=float)
    if values.shape != (panel.n_visits,) or not (np.isfinite(values) & (values > 0)).all():
        raise DataError(f"weights must be {panel.n_visits} positive numbers, one for each row.")
    return values[panel.rows] / values.mean()
