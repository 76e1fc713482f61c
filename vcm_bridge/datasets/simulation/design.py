"""The simulation designs of Law and Ritov's section 6, and departures from them."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.datasets.simulation.shapes import FAMILIES, TrueCurves
from vcm_bridge.errors import OptionError, unknown
from vcm_bridge.panel.panel import Panel

_SCHEDULES = ("common", "random", "skewed")

# For each group of options: their type, the test of a value, and that test in words.
_LIMITS: dict[str, tuple[type, Callable[[float], bool], str]] = {
    "n_subjects n_times n_confounded": (Integral, lambda v: v >= 1, "a whole number from 1 up"),
    "n_invariant n_varying n_active": (Integral, lambda v: v >= 0, "a whole number from 0 up"),
    "signal effect_variance noise_variance": (
        Real,
        lambda v: 0 <= v < np.inf,
        "a finite number from 0 up",
    ),
    "correlation confounding": (Real, lambda v: -1 < v < 1, "strictly between -1 and 1"),
    "unequal_visits dropout": (Real, lambda v: 0 <= v <= 1, "a share from 0 to 1"),
    "noise_df": (Real, lambda v: v > 2, "above 2, so that the noise has a variance"),
}


@dataclass(frozen=True, kw_only=True)
class Design:
    """y_i(t) = x_i'β(t) + z_i(t)'γ(t) + ξ_i(t) + ε on [0, 1], without an intercept.

    The covariates are standard Gaussian, and z is drawn afresh at each visit. The first `n_active`
    of x and of z have non-zero curves, redrawn for every panel. The random effects ξ_i come from
    the same family as the curves. The defaults are the paper's smallest design for β.
    """

    n_subjects: int = 200  # n
    n_times: int = 25  # m: planned visits of each subject
    n_invariant: int = 1000  # p
    n_varying: int = 0  # q
    n_active: int = 15  # s, among x and again among z
    curves: str = "trigonometric"  # or "spline", or "smooth"; neither of those is periodic
    times: str = "common"  # j/m; "random" is U(0, 1); "skewed" is Beta(1, 2)
    signal: float = 4.0  # mean square of x'β(t) + z'γ(t), over covariates and time
    effect_variance: float = 1.0  # variance of ξ_i(t), averaged over time
    noise_variance: float = 1.0
    noise_df: float = np.inf  # Student's t for heavy tails, scaled to `noise_variance`
    correlation: float = 0.0  # columns j and k of x, or of z, correlate by its |j − k|-th power
    confounding: float = 0.0  # correlation of ξ_i(t) with each of the first `n_confounded` z
    n_confounded: int = 1
    unequal_visits: float = 0.0  # each subject misses a U(0, this) share of its visits
    dropout: float = 0.0  # the chance that a subject leaves, at a uniform time

    def __post_init__(self) -> None:
        for options, (kind, allowed, wording) in _LIMITS.items():
            for option in options.split():
                value = getattr(self, option)
                if isinstance(value, bool) or not isinstance(value, kind) or not allowed(value):  # type: ignore[arg-type]
                    raise OptionError(f"{option} must be {wording}, not {value!r}.")
        for option, choices in (("curves", tuple(FAMILIES)), ("times", _SCHEDULES)):
            if getattr(self, option) not in choices:
                raise OptionError(unknown(f"value of {option}", getattr(self, option), choices))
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

    def generate(self, seed: int = 0) -> Panel:
        """One panel, with its true curves as `truth`."""
        if isinstance(seed, bool) or not isinstance(seed, Integral) or seed < 0:
            raise OptionError(f"seed must be a whole number from 0 up, not {seed!r}.")
        # A stream for each ingredient, so that changing one option leaves the others' draws alone.
        for_curves, for_visits, for_effects, for_x, for_z, for_noise = np.random.default_rng(
            seed
        ).spawn(6)
        family = FAMILIES[self.curves]
        truth = self._truth(for_curves)
        subject, time = self._visits(for_visits)
        functions = family.functions(time)
        effect = np.sum(functions * family.draw(for_effects, self.n_subjects).T[subject], axis=1)
        x = self._covariates(for_x, self.n_subjects, self.n_invariant)
        z = self._covariates(for_z, len(time), self.n_varying)
        if self.confounding:
            z[:, : self.n_confounded] *= np.sqrt(1 - self.confounding**2)
            z[:, : self.n_confounded] += self.confounding * effect[:, None]
        active = np.hstack([x[:, : self._n_nonzero][subject], z[:, : self._n_nonzero]])
        response = (
            np.sum(active * (functions @ truth.coefficients), axis=1)
            + np.sqrt(self.effect_variance) * effect
            + self._noise(for_noise, len(time))
        )
        return Panel.from_arrays(subject, time, response, x=x, z=z, time_range=(0, 1), truth=truth)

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
        return TrueCurves(family.functions, coefficients, terms)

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

    def _covariates(self, rng: np.random.Generator, n_rows: int, n_columns: int) -> Array:
        columns = rng.standard_normal((n_columns, n_rows))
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
