"""The posterior as every method gives it: draws by chain, in the units of the user's columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal, Self

import numpy as np

from vcm_bridge.arrays import Array, BoolArray, frozen
from vcm_bridge.errors import MethodFailedError
from vcm_bridge.inference.posterior.curve_draws import (
    BasisFunction,
    CurveDraws,
    Part,
    keep_array,
    mean_root,
)
from vcm_bridge.inference.posterior.group_draws import GroupDraws
from vcm_bridge.model.bases import Basis, Stacked
from vcm_bridge.model.curves import Curves

__all__ = ["BasisFunction", "CurveDraws", "ErrorDraws", "GroupDraws", "Posterior"]


@dataclass(frozen=True, eq=False)
class ErrorDraws:
    """Draws of the noise's variance and of the covariance of a subject's random curve.

    In a draw, a new subject's random curve is `basis(t) @ roots @ u` with standard normal u. An
    array whose first two axes have length 1 holds a value that is the same in all draws.

    Parameters
    ----------
    noise : ndarray
        (chains, draws) the variance of the noise. For a negative binomial response it is the
        dispersion, and for a binomial or Poisson one it is not used.
    basis : callable, optional
        From (T,) times on the unit interval to (T, L) values. Without it there are no random
        curves.
    roots : ndarray, optional
        (chains, draws, L, R). The coefficients' covariance is `roots @ roots.T`, so NumPy's
        Cholesky factor serves.
    scales : ndarray, optional
        (chains, draws, M, R), for heavy tails: u has the standard deviations in one of the M rows,
        each as likely as the others.
    noise_trend : Curves, optional
        One curve, the log of the factor by which the noise's variance changes over time.
    df : float, optional
        Above 2, for subjects that differ in how variable they are. A subject's random curve and
        Gaussian noise together are then multivariate t, with the same covariance as without.
    trend_weights : ndarray, optional
        (chains, draws, J), where that change is drawn too. `noise_trend` then has J curves, and a
        draw's is their sum with these weights.
    """

    noise: Array
    basis: BasisFunction | None = None
    roots: Array | None = None
    scales: Array | None = None
    noise_trend: Curves | None = None
    df: float | None = None
    trend_weights: Array | None = None

    def __post_init__(self) -> None:
        by_draw = {"chains": None, "draws": None}
        keep_array(self, "noise", by_draw)
        if (self.noise <= 0).any():
            raise MethodFailedError("The draws of the noise's variance must be above zero.")
        if self.trend_weights is not None:
            if self.noise_trend is None:
                raise MethodFailedError("trend_weights need the curves of noise_trend. Give both.")
            count = self.noise_trend.coefficients.shape[1]
            keep_array(self, "trend_weights", {**by_draw, "curves": count})
        if self.df is not None and not 2 < self.df < np.inf:
            raise MethodFailedError(f"The errors' df must be finite and above 2, not {self.df}.")
        if (self.basis is None) != (self.roots is None):
            raise MethodFailedError("Random curves need both a basis and roots. Give both.")
        if self.basis is not None and self.roots is not None:
            size = self.basis(np.array([0.5])).shape[1]
            keep_array(self, "roots", {**by_draw, "functions": size, "factors": None})
            keep_array(self, "scales", {**by_draw, "rows": None, "factors": self.roots.shape[3]})

    @property
    def mean_root(self) -> Array:
        """(L, L) a root of the posterior mean of the random curves' covariance."""
        return np.zeros((1, 1)) if self.roots is None else mean_root(self.roots)

    def _arrays(self) -> dict[str, Array]:
        names = ("noise", "roots", "scales", "trend_weights")
        named = {name: getattr(self, name) for name in names}
        return {name: values for name, values in named.items() if values is not None}


@dataclass(frozen=True, eq=False)
class Posterior:
    """What a Bayesian method gives its `Fit`, for bands, diagnostics and predictive densities.

    Parameters
    ----------
    curves : CurveDraws, or a sequence of them
        Several are added up, so that terms can have bases of their own.
    errors : ErrorDraws, optional
        Without them, predictive densities are plug-in ones, and there is no `loo`.
    inclusion : array-like, optional
        (terms,) each term's posterior probability of being in the model. NaN where it has none.
    selected : array-like of bool, optional
        (terms,) the method's own selection. `Fit.declared` says what stands in for it.
    estimate : {"mean", "mode"}
        What the fit's own curves are. Beside a mode, `Fit.alternatives` has the posterior mean.
    seconds : float, optional
        The CPU time of the sampling, warm-up included. By default, that of the whole fit.
    averages : CurveDraws, or a sequence of them, optional
        Draws of the curves of the fit's `subject_means`.
    parameters : dict of arrays, optional
        The sampler's own parameters by name, such as a global scale: (chains, draws), with further
        axes for a vector or a matrix. They are diagnosed, calibrated, saved and exported.
    groups : tuple of GroupDraws, optional
        One for each of the panel's `groupings`, in their order. `errors` are then the subjects'
        own part alone.
    """

    curves: Part | Sequence[Part]
    errors: ErrorDraws | None = None
    inclusion: Array | None = None
    selected: BoolArray | None = None
    estimate: Literal["mean", "mode"] = "mean"
    seconds: float | None = None
    averages: Part | Sequence[Part] | None = None
    parameters: Mapping[str, Array] = field(default_factory=dict)
    groups: tuple[GroupDraws, ...] = ()

    def __post_init__(self) -> None:
        if not self.parts or not all(isinstance(part, Part) for part in self.parts):
            raise MethodFailedError("A posterior's curves must be CurveDraws.")
        if self.estimate not in ("mean", "mode"):
            raise MethodFailedError(f"estimate must be 'mean' or 'mode', not {self.estimate!r}.")
        arrays: list[tuple[str, Part | Array]] = [("curves", part) for part in self.parts]
        object.__setattr__(self, "groups", tuple(self.groups))
        arrays += [(f"groups of {one.name}", one.effects) for one in self.groups]
        for name, values in (*arrays, *(self.errors._arrays().items() if self.errors else ())):
            if values.shape[:2] not in (self.shape, (1, 1)):
                raise MethodFailedError(
                    f"The posterior has {self.shape} chains and draws of its curves, but "
                    f"{values.shape[:2]} of its {name}. Keep the same draws of each."
                )
        for name, kind in (("inclusion", float), ("selected", bool)):
            if (given := getattr(self, name)) is not None:
                object.__setattr__(self, name, frozen(given, kind))
                if np.shape(given) != self.nonzero.shape:
                    raise MethodFailedError(f"A posterior's {name} needs a value for each term.")
        if self.inclusion is not None and (np.abs(self.inclusion - 0.5) > 0.5 + 1e-9).any():
            raise MethodFailedError("Inclusion probabilities must lie between 0 and 1.")
        object.__setattr__(self, "parameters", _checked_parameters(self.parameters, self.shape))

    @property
    def parts(self) -> tuple[Part, ...]:
        """`curves`, always as a tuple."""
        return _as_tuple(self.curves)

    @property
    def average_parts(self) -> tuple[Part, ...]:
        """`averages`, likewise."""
        return _as_tuple(self.averages or ())

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of chains, and of draws in each."""
        return self.parts[0].shape

    @property
    def nonzero(self) -> BoolArray:
        """(terms,) whether any draw of each curve is other than zero."""
        return np.asarray(np.any([part.nonzero for part in self.parts], axis=0))

    @property
    def drawn(self) -> Self:
        """The posterior itself."""
        return self


def curve_values(posterior: Posterior, unit_time: Array, terms: Sequence[int]) -> Array:
    """(chains, draws, T, terms) the draws of the curves at these positions."""
    return np.asarray(sum(p.basis(unit_time) @ p._of_terms(terms) for p in posterior.parts))


def weighted_sum(posterior: Posterior, weights: Mapping[int, float]) -> tuple[BasisFunction, Array]:
    """A basis, and the (K, all draws) coefficients of the terms' curves times their weights."""
    dense = np.zeros(len(posterior.nonzero))
    dense[list(weights)] = list(weights.values())
    return _joined(posterior), np.vstack([part._weighted(dense).T for part in posterior.parts])


def presence(posterior: Posterior) -> Array:
    """(terms,) at least the largest share of a chain's draws in which each curve is not zero."""
    return np.asarray(sum(part._presence() for part in posterior.parts))


def mean_curves(posterior: Posterior) -> Curves:
    """The posterior mean of every term's curve."""
    stacked = np.vstack([part._mean() for part in posterior.parts])
    if isinstance(basis := _joined(posterior), Curves):
        return Curves(basis.basis, basis.coefficients @ stacked)
    return Curves(basis, stacked)


def thinned(posterior: Posterior, every: int) -> Posterior:
    """With each chain's first draw, and every so many after it."""
    errors = posterior.errors
    if errors is not None:
        errors = replace(errors, **{k: v[:, ::every] for k, v in errors._arrays().items()})  # type: ignore[arg-type]
    averages = tuple(part._thinned(every) for part in posterior.average_parts) or None
    curves = tuple(part._thinned(every) for part in posterior.parts)
    parameters = {name: values[:, ::every] for name, values in posterior.parameters.items()}
    groups = tuple(one._thinned(every) for one in posterior.groups)
    return replace(
        posterior,
        curves=curves,
        errors=errors,
        averages=averages,
        parameters=parameters,
        groups=groups,
    )


def elements(name: str, values: Array) -> dict[str, Array]:
    """A parameter's (chains, draws) for each element, named as in R: `tau`, or `lambda[2]`."""
    if values.ndim == 2:
        return {name: values}
    places = (place[::-1] for place in np.ndindex(values.shape[:1:-1]))
    return {f"{name}[{','.join(str(k + 1) for k in at)}]": values[:, :, *at] for at in places}


def _checked_parameters(given: object, shape: tuple[int, ...]) -> dict[str, Array]:
    if not isinstance(given, Mapping) or not all(isinstance(k, str) and k.strip() for k in given):
        raise MethodFailedError("A posterior's parameters must each have a name.")
    parameters = {name: frozen(values) for name, values in given.items()}
    for name, values in parameters.items():
        if values.shape[:2] != shape or not values.size:
            raise MethodFailedError(
                f"The posterior has {shape} chains and draws of its curves, but its parameter "
                f"{name!r} has the shape {values.shape}. Keep the same draws of each."
            )
        if not np.isfinite(values).all():
            raise MethodFailedError(f"There are NaN or infinite draws of the parameter {name!r}.")
    return parameters


def _as_tuple(parts: Part | Sequence[Part]) -> tuple[Part, ...]:
    return tuple(parts) if isinstance(parts, Sequence) else (parts,)


def _joined(posterior: Posterior) -> BasisFunction:
    bases = [part.basis for part in posterior.parts]
    if len(own := [basis for basis in bases if isinstance(basis, Basis)]) == len(bases):
        return Stacked(tuple(own))
    return bases[0] if len(bases) == 1 else partial(_side_by_side, bases)


def _side_by_side(bases: list[BasisFunction], unit_time: Array) -> Array:
    return np.hstack([basis(unit_time) for basis in bases])
