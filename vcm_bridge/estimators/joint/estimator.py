"""The `joint` method."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from vcm_bridge.arrays import Array
from vcm_bridge.checks import CheckedOptions, Count, Several, TermNames
from vcm_bridge.errors import DataError, OptionError, UnsuitableMethodError
from vcm_bridge.estimators.joint import settings
from vcm_bridge.estimators.joint.design import Regression
from vcm_bridge.estimators.joint.estimates import Estimates
from vcm_bridge.estimators.joint.generalised import LinkEstimates, LinkRegression
from vcm_bridge.estimators.joint.group import is_collinear
from vcm_bridge.estimators.joint.parts import parts_of
from vcm_bridge.estimators.joint.remarks import caveats, details, ranking
from vcm_bridge.estimators.joint.sampler import Sampler
from vcm_bridge.families.support import FAMILIES
from vcm_bridge.inference.clustered.planning import Plan, between_subjects
from vcm_bridge.inference.clustered.within import Within
from vcm_bridge.limits import require_memory
from vcm_bridge.model.wild import left_out
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.findings import covariates_named
from vcm_bridge.results.fit import Fit

FEWEST_VISITS = 3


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
        The same as `within="none"`.
    unpenalized : sequence of str
        Terms or factors that are never selected away, and whose curves are smoothed but not
        shrunk toward zero. Naming one level keeps its whole factor.
    n_chains : int, optional
        Markov chains, at least 2. By default 4, or 16 for few subjects with many correlated
        covariates. The fit warns if the chains' inclusion probabilities disagree.
    n_draws : int, optional
        The least number of sweeps to keep in each chain. By default sampling goes on until the
        probabilities are precise, within a fixed amount of work.
    constant : sequence of str, or "all"
        Terms or factors that get one number, and not a curve.
    within : {"auto", "none", "levels", "trends"}
        What a time-varying covariate is cleared of. "none" assumes that it is independent of the
        random effects, "levels" gives each subject a fixed effect, and "trends" its own line too,
        or a higher polynomial if the data call for it. "auto" chooses for each covariate.
    keep_wild : bool
        Keep responses that lie wildly far from the rest, which are otherwise left out.

    Examples
    --------
    >>> import vcm_bridge as vcm
    >>> fit = vcm.fit(vcm.load_dataset("simulated"), "joint", unpenalized=["x1"], n_draws=200)
    """

    name: ClassVar[str] = "joint"
    uses_clusters: ClassVar[bool] = True
    takes_repeats: ClassVar[bool] = True
    families: ClassVar[tuple[str, ...]] = FAMILIES
    takes_weights: ClassVar[bool] = True
    basis: Literal["auto", "periodic", "non-periodic"] = "auto"
    exogenous: bool = False
    unpenalized: TermNames = ()
    n_chains: Several | None = None
    n_draws: Count | None = None
    constant: TermNames = ()
    within: Within = "auto"
    keep_wild: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.exogenous and self.within not in ("auto", "none"):
            raise OptionError(
                f"exogenous=True means within='none', and contradicts within={self.within!r}. "
                "Give one of them."
            )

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
        within = "none" if self.exogenous else self.within
        weights = _visit_weights(panel, weights)
        model = kind(panel, self.basis, within == "none", weights, self.keep_wild)
        constant = covariates_named(panel, self.constant)
        unpenalized = covariates_named(panel, self.unpenalized)
        parts = parts_of(model, unpenalized, constant, trends=within != "levels")
        scarce = panel.n_subjects <= settings.FEW_SUBJECTS and is_collinear(model.x)
        n_chains = self.n_chains or (settings.MORE_CHAINS if scarce else settings.CHAINS)
        sampler = Sampler(model, parts, n_chains, np.random.default_rng(seed))
        posterior = sampler.run(self.n_draws, thorough=scarce)
        estimates = (Estimates if linear else LinkEstimates)(model, posterior)
        inference = Plan(panel, within, constant, model.terms).smoothed(
            estimates.working_model(),
            estimates.curves,
            estimates.likely(),
            max((group.basis.size for group in posterior.groups.values()), default=1),
            periodic=self.basis == "periodic",
        )
        return Fit(
            self.name,
            panel,
            estimates.curves,
            inference,
            details(posterior) | inference.details | left_out(model.wild),
            ranking(panel, posterior),
            caveats(model, posterior) + between_subjects(inference, within),
            errors=estimates.errors,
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
