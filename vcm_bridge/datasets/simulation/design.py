"""The simulation designs of Law and Ritov's section 6, and departures from them."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.checks import (
    CheckedOptions,
    Count,
    NonNegative,
    Positive,
    Probability,
    Whole,
    checked,
    number,
)
from vcm_bridge.datasets.simulation.further_terms import FurtherTerms, bend
from vcm_bridge.datasets.simulation.shapes import FAMILIES, TrueCurves, random_curves
from vcm_bridge.errors import OptionError
from vcm_bridge.families.distributions import family_named
from vcm_bridge.families.names import FamilyName, check_sizes_suit
from vcm_bridge.panel.panel import Panel

_ROUGH_RANGE = 0.1  # the lag at which the rough part of a random effect correlates by 1/e

_Correlation = Annotated[float, number("strictly between -1 and 1", lambda v: -1 < v < 1)]
_Finite = Annotated[float, number("a finite number", np.isfinite)]
_Share = Annotated[float, number("a share from 0 to 1", lambda v: 0 <= v <= 1)]
_Freedom = Annotated[float, number("above 2, so that the noise has a variance", lambda v: v > 2)]


@dataclass(frozen=True, kw_only=True)
class Design(CheckedOptions):
    """y_i(t) = x_i'β(t) + z_i(t)'γ(t) + ξ_i(t) + ε on [0, 1], by default without an intercept.

    The covariates have variance 1, and z is drawn afresh at each visit. The first `n_active` of x
    and of z have non-zero curves, redrawn for every panel. The defaults are the smallest design
    for β of Law and Ritov.

    Parameters
    ----------
    n_subjects : int
        n.
    n_times : int
        m, the planned visits of each subject.
    n_invariant, n_varying : int
        The numbers p of time-invariant and q of time-varying covariates.
    n_active : int
        s, among x and again among z.
    curves : {"trigonometric", "spline", "smooth"}
        The family of the curves and of the random effects ξ_i. Only the first is periodic.
    times : {"common", "random", "skewed"}
        j/m, or draws from U(0, 1) or from Beta(1, 2).
    signal : float
        The mean square of x'β(t) + z'γ(t), over Gaussian covariates and time.
    effect_variance : float
        The variance of ξ_i(t), averaged over time.
    noise_variance : float
        The variance of ε, averaged over time.
    noise_df : float
        Student's t noise with these degrees of freedom, at the same variance.
    correlation : float
        Columns j and k of x, or of z, correlate by its `|j − k|`-th power while they are Gaussian.
    confounding : float
        The correlation of ξ_i(t) with each of the first `n_confounded` z, while they are Gaussian.
    n_confounded : int
        How many of z are confounded.
    unequal_visits : float
        Each subject misses a U(0, this) share of its visits.
    dropout : float
        The chance that a subject leaves, at a uniform time.
    covariates : {"gaussian", "skewed", "binary"}
        "skewed" takes the exponential of the Gaussian draws, and "binary" whether they exceed a
        threshold. Both are then centred and scaled to mean 0 and variance 1.
    prevalence : float
        The chance that a binary covariate takes the higher of its two values.
    cluster_size : int
        Subjects come in clusters of this many, which the panel records.
    cluster_correlation : float
        The correlation of a covariate between two subjects of a cluster; at 1 they share it.
    cluster_effect : float
        The share of the random effects' variance that a cluster has in common.
    roughness : float
        The share of the random effects' variance that is a subject's own Ornstein-Uhlenbeck
        process, with correlation `exp(−10 |s − t|)`. `cluster_effect` is a share of the rest.
    noise_growth : float
        The noise's standard deviation at time 1 over that at time 0; it grows exponentially.
    family : {"gaussian", "binomial", "poisson", "negative-binomial"}
        In all but the first, the sum without ε is the log odds or the log rate, and the options of
        the noise are not used.
    intercept : float
        A constant that is added to the sum.
    random_intercept : bool
        Make each ξ_i a normal constant, and not a curve.
    trials : int
        Of a binomial response.
    dispersion : float
        Of a negative binomial response, whose variance is μ + dispersion·μ² given the subject.
    exposure_spread : float
        For counts, the standard deviation of the log of the visits' exposures.
    n_smooth : int
        The first so many of x, and of z, each have a term such as `s(x1)` beside them.
    curvature : float
        The variance of each one's nonlinear effect, which is `bend`. It may be 0.
    shape : {"wave", "bowl", "plateau"}
        That effect is sin 2x, x² or tanh x, less its best line.
    n_lagged : int
        The first so many of z each have a term such as `lag(z1)`. First visits are then left out.
    lag_ratio : float
        A lag's curve over that of its covariate.
    switching : float
        The share of subjects whose `law` switches on at a uniform time, in a term `since(law)`.
    switch_effect : float
        Its effect is this times 1 − exp(−4e)/2, at the time e since the switch.
    n_sites, n_raters : int
        Groups with random effects. Subjects are dealt to sites, and each visit draws its rater.
    group_variance : float
        The variance of a site's effect, and of a rater's.
    group_curves : bool
        Make those effects curves, as in `(time | site)`, and not normal constants.

    Examples
    --------
    >>> Design(n_subjects=40, n_invariant=20, n_active=3, cluster_size=4).generate(1).n_clusters
    10
    """

    n_subjects: Count = 200
    n_times: Count = 25
    n_invariant: Whole = 1000
    n_varying: Whole = 0
    n_active: Whole = 15
    curves: Literal["trigonometric", "spline", "smooth"] = "trigonometric"
    times: Literal["common", "random", "skewed"] = "common"
    signal: NonNegative = 4.0
    effect_variance: NonNegative = 1.0
    noise_variance: NonNegative = 1.0
    noise_df: _Freedom = np.inf
    correlation: _Correlation = 0.0
    confounding: _Correlation = 0.0
    n_confounded: Count = 1
    unequal_visits: _Share = 0.0
    dropout: _Share = 0.0
    covariates: Literal["gaussian", "skewed", "binary"] = "gaussian"
    prevalence: Probability = 0.5
    cluster_size: Count = 1
    cluster_correlation: _Share = 0.5
    cluster_effect: _Share = 0.5
    roughness: _Share = 0.0
    noise_growth: Positive = 1.0
    family: FamilyName = "gaussian"
    intercept: _Finite = 0.0
    random_intercept: bool = False
    trials: Count = 1
    dispersion: Positive = 0.5
    exposure_spread: NonNegative = 0.0
    n_smooth: Whole = 0
    curvature: NonNegative = 1.0
    shape: Literal["wave", "bowl", "plateau"] = "wave"
    n_lagged: Whole = 0
    lag_ratio: _Finite = 0.5
    switching: _Share = 0.0
    switch_effect: _Finite = 1.0
    n_sites: Whole = 0
    n_raters: Whole = 0
    group_variance: NonNegative = 1.0
    group_curves: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        given = ["trials"] * (self.trials > 1) + ["exposure"] * (self.exposure_spread > 0)
        check_sizes_suit(self.family, given)
        for option in ("n_invariant", "n_varying"):
            if 0 < getattr(self, option) < self.n_active:
                raise OptionError(
                    f"n_active ({self.n_active}) exceeds {option} ({getattr(self, option)}). "
                    "Lower n_active."
                )
        if self.confounding and (self.n_varying < self.n_confounded or not self.effect_variance):
            raise OptionError(
                "confounding ties z to the random effect, so it needs an effect_variance above 0 "
                f"and an n_varying of at least n_confounded ({self.n_confounded})."
            )
        if self.n_smooth > max(self.n_invariant, self.n_varying) or self.n_lagged > self.n_varying:
            raise OptionError("n_smooth or n_lagged exceeds the number of covariates. Lower it.")
        if self.n_smooth and self.covariates == "binary":
            raise OptionError("A binary covariate has no smooth. Set n_smooth to 0.")

    def generate(self, seed: int = 0, *, fresh: bool = False) -> Panel:
        """Draw a panel.

        Parameters
        ----------
        seed : int
            The same seed gives the same panel.
        fresh : bool
            Draw other subjects under that seed's true curves, as a test set.

        Returns
        -------
        Panel
            With its true curves as `truth`.
        """
        checked("seed", seed, Whole)
        # A stream for each ingredient, so that changing one option leaves the others' draws alone.
        for_curves, *streams, for_groups, for_own, for_fresh = np.random.default_rng(seed).spawn(14)
        for_visits, for_effects, for_x, for_z, for_noise = streams[5:] if fresh else streams[:5]
        family = FAMILIES[self.curves]
        truth = self._truth(for_curves)
        subject, time = self._visits(for_visits)
        functions = family.functions(time)
        effect = self._effects(for_effects, subject, time)
        cluster = np.arange(self.n_subjects) // self.cluster_size
        x = self._covariates(for_x, cluster, self.n_invariant)
        z = self._covariates(for_z, cluster[subject], self.n_varying)
        if self.confounding:
            z[:, : self.n_confounded] *= np.sqrt(1 - self.confounding**2)
            z[:, : self.n_confounded] += self.confounding * effect[:, None]
        x, z = self._shaped(x), self._shaped(z)
        active = np.hstack([x[:, : self._n_nonzero][subject], z[:, : self._n_nonzero]])
        predictor = np.sum(active * (functions @ truth.coefficients), axis=1) + self.intercept
        predictor += np.sqrt(self.effect_variance) * effect
        if self.has_formula:
            columns = {f"x{j + 1}": values[subject] for j, values in enumerate(x.T)}
            columns |= {f"z{j + 1}": values for j, values in enumerate(z.T)}
            terms = FurtherTerms(subject, time, columns, truth)
            self._extend(terms, for_fresh if fresh else for_own, for_groups)
            response, sizes = self._response(for_noise, predictor + terms.added, time)
            sizes["cluster"] = cluster[subject] if self.cluster_size > 1 else None
            return terms.panel(response, sizes, self.family)
        response, sizes = self._response(for_noise, predictor, time)
        return Panel.from_arrays(
            subject,
            time,
            response,
            x=x,
            z=z,
            time_range=(0, 1),
            truth=truth,
            cluster_index=cluster if self.cluster_size > 1 else None,
            family=self.family,
            **sizes,
        )

    def bend(self, values: ArrayLike) -> Array:
        """Give the true nonlinear effect of a covariate that has a smooth.

        Parameters
        ----------
        values : array_like
            Of the covariate.

        Returns
        -------
        numpy.ndarray
            What they add to its linear effect. A panel's `truth` has the spline nearest to this.
        """
        return np.sqrt(self.curvature) * bend(self.shape, np.asarray(values, dtype=float))

    @property
    def has_formula(self) -> bool:
        """Whether its panels have smooths, lags, a switch or groups."""
        return any((self.n_smooth, self.n_lagged, self.switching, self.n_sites, self.n_raters))

    def _extend(
        self, terms: FurtherTerms, rng: np.random.Generator, for_groups: np.random.Generator
    ) -> None:
        """Fresh subjects share `for_groups`, and so come from the same sites and raters."""
        (for_switch, for_raters), (sites, raters) = rng.spawn(2), for_groups.spawn(2)
        for letter, count in (("x", self.n_invariant), ("z", self.n_varying)):
            for j in range(min(self.n_smooth, count)):
                terms.curve(f"{letter}{j + 1}", self.bend)
        for j in range(self.n_lagged):
            terms.lag(f"z{j + 1}", self.lag_ratio)
        if self.switching:
            terms.switch(for_switch, self.switching, self.switch_effect)
        draw, functions = random_curves(self.curves, terms.time, levels=not self.group_curves)

        def add(name: str, index: IntArray, weights: Array) -> None:
            effects = np.sqrt(self.group_variance) * np.sum(functions * weights.T[index], axis=1)
            terms.group(name, index, effects, self.group_curves)

        if count := self.n_sites:
            add("site", terms.subject // self.cluster_size % count, draw(sites, count))
        if count := self.n_raters:
            add("rater", for_raters.integers(count, size=len(terms.time)), draw(raters, count))

    def _response(
        self, rng: np.random.Generator, predictor: Array, time: Array
    ) -> tuple[Array, dict[str, Any]]:
        """(N,) responses, and any trials or exposure."""
        if self.family == "gaussian":
            return predictor + self._noise(rng, len(time)) * self._noise_profile(time), {}
        trials = np.full(len(time), float(self.trials))
        offset = self.exposure_spread * rng.standard_normal(len(time))
        sizes = {
            "trials": trials if self.trials > 1 else None,
            "exposure": np.exp(offset) if self.exposure_spread else None,
        }
        family = family_named(self.family, self.dispersion)
        return family.draw(trials, predictor + offset, rng), sizes

    @property
    def _n_nonzero(self) -> int:
        return self.n_active if self.signal else 0

    def _truth(self, rng: np.random.Generator) -> TrueCurves:
        """Curves scaled so that ∫ β'Σβ + γ'Σγ dt = `signal`, with Σ the columns' covariance."""
        family, columns = FAMILIES[self.curves], np.arange(self._n_nonzero)
        letters = "x" * bool(self.n_invariant) + "z" * bool(self.n_varying)
        terms = tuple(f"{letter}{j + 1}" for letter in letters for j in columns)
        coefficients = family.draw(rng, len(terms))
        if terms:
            within = self.correlation ** np.abs(columns[:, None] - columns)
            covariance = np.kron(np.eye(len(letters)), within)
            mean_square = np.sum(covariance * family.inner_products(coefficients))
            coefficients *= np.sqrt(self.signal / mean_square)
        return TrueCurves(family.functions, coefficients, terms, self.intercept)

    def _visits(self, rng: np.random.Generator) -> tuple[IntArray, Array]:
        """(N,) subjects and (N,) times of the visits that take place: at least one a subject."""
        n, m = self.n_subjects, self.n_times
        if self.times == "common":
            time = np.tile(np.arange(1, m + 1) / m, (n, 1))
        else:
            time = np.sort(rng.beta(1, 2 if self.times == "skewed" else 1, (n, m)), axis=1)
        leaves = np.where(rng.random((n, 1)) < self.dropout, rng.random((n, 1)), 1)
        missed = rng.random((n, m)) < rng.uniform(0, self.unequal_visits, (n, 1))
        seen = (time <= leaves) & ~missed
        seen[~seen.any(axis=1), 0] = True
        return np.nonzero(seen)[0], time[seen]

    def _effects(self, rng: np.random.Generator, subject: IntArray, time: Array) -> Array:
        """(N,) random effects whose variance, averaged over time, is 1."""
        draw, functions = random_curves(self.curves, time, levels=self.random_intercept)
        weights = draw(rng, self.n_subjects)
        for_clusters, for_roughness = rng.spawn(2)
        if self.cluster_size > 1:
            cluster = np.arange(self.n_subjects) // self.cluster_size
            shared = draw(for_clusters, cluster[-1] + 1)[:, cluster]
            weights = _mixed(weights, shared, self.cluster_effect)
        smooth = np.sum(functions * weights.T[subject], axis=1)
        if not self.roughness:
            return smooth
        rough = for_roughness.standard_normal(len(time))
        visit = np.arange(len(time)) - np.searchsorted(subject, subject)
        for rows in (np.flatnonzero(visit == j) for j in range(1, self.n_times)):
            kept = np.exp(-2 * (time[rows] - time[rows - 1]) / _ROUGH_RANGE)
            rough[rows] = _mixed(rough[rows], rough[rows - 1], kept)
        return _mixed(smooth, rough, self.roughness)

    def _shaped(self, gaussian: Array) -> Array:
        """Covariates of the chosen distribution, with mean 0 and variance 1."""
        if self.covariates == "skewed":
            return (np.exp(gaussian - 0.5) - 1) / np.sqrt(np.expm1(1))
        if self.covariates == "binary":
            share = self.prevalence
            high = gaussian > NormalDist().inv_cdf(1 - share)
            return (high - share) / np.sqrt(share * (1 - share))
        return gaussian

    def _noise_profile(self, time: Array) -> Array | float:
        """The noise's relative standard deviation, whose square integrates to 1."""
        rate = 2 * np.log(self.noise_growth)
        return np.sqrt(np.exp(rate * time) * rate / np.expm1(rate)) if rate else 1.0

    def _covariates(self, rng: np.random.Generator, cluster: IntArray, n_columns: int) -> Array:
        columns = rng.standard_normal((n_columns, len(cluster)))
        if self.cluster_size > 1:
            shared = rng.standard_normal((n_columns, cluster[-1] + 1))[:, cluster]
            columns = _mixed(columns, shared, self.cluster_correlation)
        if self.correlation:
            columns[1:] *= np.sqrt(1 - self.correlation**2)
            for j in range(1, n_columns):
                columns[j] += self.correlation * columns[j - 1]
        return np.ascontiguousarray(columns.T)

    def _noise(self, rng: np.random.Generator, size: int) -> Array:
        if np.isinf(self.noise_df):
            return rng.normal(0, np.sqrt(self.noise_variance), size)
        scale = np.sqrt(self.noise_variance * (1 - 2 / self.noise_df))
        return scale * rng.standard_t(self.noise_df, size)


def _mixed(own: Array, other: Array, share: Array | float) -> Array:
    """A sum of two independent parts of equal variance, with that `share` of it from `other`."""
    return np.sqrt(1 - share) * own + np.sqrt(share) * other
