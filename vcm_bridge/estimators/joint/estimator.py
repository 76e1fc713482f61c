"""The `joint` method."""

from dataclasses import dataclass, replace
from time import process_time
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from vcm_bridge.arrays import Array
from vcm_bridge.basis import MOST_SMOOTH
from vcm_bridge.checks import CheckedOptions, Count, Positive, Probability, Several, TermNames
from vcm_bridge.errors import DataError, OptionError, UnsuitableMethodError
from vcm_bridge.estimators.joint import remarks, settings
from vcm_bridge.estimators.joint.fixed import Hyperparameters
from vcm_bridge.estimators.joint.formula import confounding_terms, effect_terms, mean_term
from vcm_bridge.estimators.joint.model import Model
from vcm_bridge.estimators.joint.pilot import run_pilot
from vcm_bridge.estimators.joint.responses import Response, response_of
from vcm_bridge.estimators.joint.sampling import run_chains
from vcm_bridge.estimators.joint.summaries import Summaries
from vcm_bridge.families.names import FAMILIES
from vcm_bridge.inference.clustered.planning import InferencePlan, between_subjects
from vcm_bridge.inference.clustered.within import Within
from vcm_bridge.limits import require_memory
from vcm_bridge.model.bases import families
from vcm_bridge.model.design import TermDesign
from vcm_bridge.model.wild import left_out, wild_responses
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.findings import covariates_named
from vcm_bridge.results.fit import Fit

FEWEST_VISITS = 3  # that can be fitted


@dataclass(frozen=True, kw_only=True)
class Joint(CheckedOptions):
    """One Bayesian model of the covariates' curves, the subjects' random curves and the noise.

    Each covariate's curve is zero, small, or included, and has a smoothness of its own. The
    subjects' averages and own trends of the time-varying covariates enter the mean of the random
    curves, which protects γ from confounding. One sampler draws all of it. The curves are the
    means of the draws, and the confidence bands and tests are cluster-robust.

    Parameters
    ----------
    basis : {"auto", "periodic", "non-periodic"}
        Whether the curves end where they start. "auto" leaves that to each curve's posterior.
    exogenous : bool
        The same as `within="none"`.
    unpenalized : sequence of str
        Terms or factors that are never selected away, and whose curves are smoothed but not
        shrunk toward zero. Naming one level keeps its whole factor.
    n_chains : int, optional
        Markov chains, at least 2. By default 4.
    n_draws : int, optional
        The draws to keep in each chain, by default 250. The fit warns if more are needed.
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
        The prior probability that a covariate has a curve of its own. By default it is learnt.
    prior_scale : float, optional
        The prior's root mean square of such a curve over time, in units of the response for each
        standard deviation of the covariate. A curve gets from ½ to 16 times that, and any other is
        zero. By default the sizes are learnt.
    hyperparameters : dict, optional
        `n_basis`, and the root mean squares `mean_scale`, `effect_scale` and `noise_scale` of the
        mean curve, the random curves and the noise. With the two options above this fixes the whole
        prior. The covariates then count as exogenous, there are no small curves, and the bands are
        credible ones.
    bands : {"confidence", "credible"}
        Which the fit's `band`, `effects` and tests give. `Fit.credible` gives the second from the
        first.
    covariance : {"auto", "drawn", "held"}
        Whether the covariance of the errors is drawn, or held at the pilot run's estimate, which is
        faster. "auto" holds it beyond 100,000 visits, with a warning, and for binary and count
        responses.
    response_scale : float, optional
        Sets the priors without a look at the responses, as `calibrate` needs. The response is then
        expected near zero, with this standard deviation; in other families, 1 on the link's scale.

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
    takes_groups: ClassVar[bool] = True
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
    covariance: Literal["auto", "drawn", "held"] = "auto"
    response_scale: Positive | None = None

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
        shape = (self.n_chains or settings.CHAINS, self.n_draws or settings.DRAWS)
        _require_feasible(panel, shape)
        began, rng = process_time(), np.random.default_rng(seed)
        known = self.hyperparameters and Hyperparameters.of(self.hyperparameters)
        wild = wild_responses(panel) & (not self.keep_wild)
        unit = 1.0 if known else self.response_scale
        response = response_of(panel, _visit_weights(panel, weights), wild, unit)
        design, periodic = TermDesign(panel, response.values), self.basis == "periodic"
        unpenalized, constant = self._named_units(panel)
        if self.covariance == "drawn" and not response.has_noise:
            raise OptionError(
                f"joint cannot draw the covariance of a {panel.family} response, whose likelihood "
                "it approximates about one estimate. Leave out covariance='drawn'."
            )
        large = self.covariance == "auto" and panel.n_visits > settings.MOST_VISITS_DRAWN
        if known:
            assert self.inclusion_rate and self.prior_scale
            model = known.model(design, response, periodic, unpenalized, constant)
            start = known.start(model, self.inclusion_rate, self.prior_scale)
        else:
            model = self.model(design, response)
            start = run_pilot(model, rng, keep_reference=unit is not None)
        held = bool(known) or large or self.covariance == "held" or not response.has_noise
        draws = run_chains(model, start, shape, rng, hold_errors=held)
        found = Summaries(model, start.response, draws)
        posterior, ranks = found.posterior, remarks.ranks(found)
        assert posterior.inclusion is not None
        fit = Fit(
            self.name,
            panel,
            found.curves,
            details=remarks.details(model, draws) | left_out(wild),
            statistics={"inclusion_probability": posterior.inclusion, "rank": ranks},
            warnings=remarks.idle_covariates(model),
            errors=found.errors,
            subject_means=found.subject_means,
            posterior=replace(posterior, seconds=process_time() - began),
            favoured=tuple(panel.terms[j] for j in np.flatnonzero(posterior.inclusion > 0.5)),
        )
        if known:
            return replace(fit, details={**fit.details, "exact": True, "n_basis": known.n_basis})
        inference = InferencePlan(panel, self._within, constant, design).smoothed(
            found.working_model(wild),
            found.curves,
            remarks.likely(found, ranks),
            1,
            periodic=periodic,
        )
        notes = between_subjects(inference, self._within)
        return replace(
            fit,
            inference=fit.inference if self.bands == "credible" else inference,
            details={**fit.details, **inference.details},
            warnings=(*fit.warnings, *notes, *[remarks.HELD.format(panel.n_visits)] * large),
        )

    def model(self, design: TermDesign, response: Response) -> Model:
        """The model that `fit` samples. For the package's own use.

        Parameters
        ----------
        design, response
            The standardised covariates and response.

        Returns
        -------
        Model
        """
        panel, n_times = design.panel, len(np.unique(design.panel.time))
        splines = families("non-periodic", panel.unit_time)[-1]
        largest = families("periodic", panel.unit_time)[0] if self.basis == "periodic" else splines
        visits = int(np.ceil(panel.n_visits / panel.n_subjects))
        wanted = visits if n_times <= MOST_SMOOTH else visits // 2  # on a grid, each time counts
        size = min(largest.size, max(settings.FEWEST_FUNCTIONS, wanted))
        mean_size = np.clip(panel.n_visits // settings.VISITS_PER_FUNCTION, size, largest.size)
        time = largest.resized(size | largest.periodic)  # each cosine has its sine
        drift = largest.resized(min(settings.DRIFT_FUNCTIONS, n_times))
        terms = [
            mean_term(panel, largest.resized(int(mean_size) | largest.periodic)),
            *effect_terms(panel, (design.z, design.x), time, drift, *self._named_units(panel)),
            *confounding_terms(design, time, drift, self._within),
        ]
        noise = min(settings.NOISE_FUNCTIONS, max(n_times - 1, 1)) if response.has_noise else 1
        scale = self.prior_scale and self.prior_scale / abs(response.unit)
        # A subject or two cannot tell random curves from the mean curve.
        bases = splines.resized(size if panel.n_subjects > 2 else 1), splines.resized(noise)
        return Model(
            panel, response, terms, *bases, self.inclusion_rate, scale, self.basis == "auto"
        )

    def _named_units(self, panel: Panel) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The unpenalised ones, and the constant ones."""
        constant = (*covariates_named(panel, self.constant), *panel.constant_units)
        return covariates_named(panel, self.unpenalized), constant

    @property
    def _within(self) -> Within:
        return "none" if self.exogenous else self.within


def _require_feasible(panel: Panel, shape: tuple[int, int]) -> None:
    if panel.n_visits < FEWEST_VISITS:
        raise UnsuitableMethodError(
            f"Too few visits: joint needs {FEWEST_VISITS}, and there are {panel.n_visits}."
        )
    patterns = panel.n_subjects if panel.common_times is None else 1
    numbers = 3 * panel.x.size + 6 * panel.z.size
    numbers += 41 * (4 * panel.n_visits + 108 * patterns + 41 * len(panel.terms))
    require_memory(8 * numbers, "The joint fit", "Use fewer subjects or covariates.")
    kept = shape[0] * shape[1] * settings.FEWEST_FUNCTIONS * min(len(panel.terms), panel.n_subjects)
    require_memory(32 * kept, "Keeping the posterior's draws", "Lower n_draws.")


def _visit_weights(panel: Panel, weights: ArrayLike | None) -> Array:
    if weights is None:
        return np.array(panel.relative_weights)
    if not panel.continuous or panel.weights is not None:
        raise DataError("Give these weights when the panel is read, by its option weights.")
    values = np.asarray(weights, dtype=float)
    if values.shape != (panel.n_visits,) or not (np.isfinite(values) & (values > 0)).all():
        raise DataError(f"weights must be {panel.n_visits} positive numbers, one for each row.")
    return values[panel.rows] / values.mean()
