"""The `joint` method."""

from dataclasses import dataclass
from time import process_time
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from vcm_bridge.arrays import Array
from vcm_bridge.checks import CheckedOptions, Count, Positive, Probability, Several, TermNames
from vcm_bridge.errors import DataError, OptionError, UnsuitableMethodError
from vcm_bridge.estimators.joint import settings
from vcm_bridge.estimators.joint.chains import DRAWS
from vcm_bridge.estimators.joint.design import Regression
from vcm_bridge.estimators.joint.estimates import Estimates
from vcm_bridge.estimators.joint.exact import Hyperparameters, exact_fit
from vcm_bridge.estimators.joint.generalised import LinkEstimates, LinkRegression
from vcm_bridge.estimators.joint.group import is_collinear
from vcm_bridge.estimators.joint.parts import parts_of
from vcm_bridge.estimators.joint.posterior import Continuation
from vcm_bridge.estimators.joint.priors import UserPrior
from vcm_bridge.estimators.joint.remarks import caveats, details, ranking
from vcm_bridge.estimators.joint.sampler import Sampler
from vcm_bridge.families.names import FAMILIES
from vcm_bridge.inference.clustered.planning import InferencePlan, between_subjects
from vcm_bridge.inference.clustered.within import Within
from vcm_bridge.inference.posterior.draws import DeferredPosterior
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
        The posterior draws to keep in each chain, by default 250, which are made when first asked
        for. It is also the least number of sweeps behind the curves and probabilities, which by
        default go on until those are precise, within a fixed amount of work.
    constant : sequence of str, or "all"
        Terms or factors that get one number, and not a curve.
    within : {"auto", "none", "levels", "trends"} or int
        What a time-varying covariate is cleared of. "none" assumes that it is independent of the
        random effects, "levels" gives each subject a fixed effect, and "trends" its own line too,
        or a higher polynomial if the data call for it. "auto" chooses for each covariate. A number
        is the degree of each subject's own polynomial, whatever the data.
    keep_wild : bool
        False leaves out the responses that lie wildly far from the rest. They are named either way.
    inclusion_rate : float, optional
        The prior probability that a covariate has a curve of its own. By default it is uniform.
    prior_scale : float, optional
        The prior's root mean square of such a curve over time, in units of the response for each
        standard deviation of the covariate. A curve gets from ½ to 16 times that. By default it is
        estimated.
    hyperparameters : dict, optional
        `n_basis`, and the root mean squares `mean_scale`, `effect_scale` and `noise_scale` of the
        mean curve, the random curves and the noise. With the two options above this fixes the whole
        prior. The sampler is then exact, the covariates count as exogenous, there is no dense part,
        no outlier is pulled in, and the bands are credible ones.
    bands : {"confidence", "credible"}
        Which the fit's `band`, `effects` and tests give. `Fit.credible` gives the second from the
        first.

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
    keep_wild: bool = True
    inclusion_rate: Probability | None = None
    prior_scale: Positive | None = None
    hyperparameters: dict | None = None
    bands: Literal["confidence", "credible"] = "confidence"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.exogenous and self.within not in ("auto", "none"):
            raise OptionError(
                f"exogenous=True means within='none', and contradicts within={self.within!r}. "
                "Give one of them."
            )
        if self.hyperparameters is not None:
            Hyperparameters.of(self.hyperparameters)
            if None in (self.inclusion_rate, self.prior_scale) or self.within not in (
                "auto",
                "none",
            ):
                raise OptionError(
                    "hyperparameters fixes the whole prior of a model with exogenous covariates. "
                    "Give inclusion_rate and prior_scale with it, and leave out within."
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
        start, linear = process_time(), panel.family == "gaussian"
        kind = Regression if linear else LinkRegression
        within = "none" if self.exogenous else self.within
        weights = _visit_weights(panel, weights)
        constant = covariates_named(panel, self.constant)
        unpenalized = covariates_named(panel, self.unpenalized)
        shape = (self.n_chains or settings.CHAINS, self.n_draws or DRAWS)
        if self.hyperparameters is not None:
            return exact_fit(
                self.name,
                panel,
                weights,
                Hyperparameters.of(self.hyperparameters),
                UserPrior(self.inclusion_rate, self.prior_scale),
                periodic=self.basis == "periodic",
                unpenalized=unpenalized,
                constant=constant,
                shape=shape,
                seed=seed,
            )
        model = kind(panel, self.basis, within == "none", weights, self.keep_wild)
        parts = parts_of(model, unpenalized, constant, trends=within not in ("levels", 0))
        scarce = panel.n_subjects <= settings.FEW_SUBJECTS and is_collinear(model.x)
        n_chains = self.n_chains or (settings.MORE_CHAINS if scarce else settings.CHAINS)
        chosen = UserPrior(
            self.inclusion_rate, self.prior_scale and self.prior_scale / abs(model.unit)
        )
        sampler = Sampler(model, parts, n_chains, np.random.default_rng(seed), chosen)
        posterior = sampler.run(self.n_draws, thorough=scarce)
        working = sampler.working_model()
        estimates = (Estimates if linear else LinkEstimates)(model, posterior)
        intercept, seconds = estimates.intercept(shape), process_time() - start
        draws = Continuation(
            panel, posterior.groups, *working, intercept, estimates.errors, seed, seconds
        )
        inference = InferencePlan(panel, within, constant, model.terms).smoothed(
            estimates.working_model(),
            estimates.curves,
            estimates.likely(),
            estimates.n_functions,
            periodic=self.basis == "periodic",
        )
        fit = Fit(
            self.name,
            panel,
            estimates.curves,
            inference,
            details(posterior) | inference.details | left_out(model.wild),
            ranking(panel, posterior),
            caveats(model, posterior) + between_subjects(inference, within),
            errors=estimates.errors,
            subject_means=estimates.subject_means,
            posterior=DeferredPosterior(draws),
        )
        return fit.credible() if self.bands == "credible" else fit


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
