"""What a generator says of the parameters behind a panel, matched to a sampler's draws."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.errors import InferenceError
from vcm_bridge.inference.posterior.draws import ErrorDraws, Posterior
from vcm_bridge.panel.panel import Panel

NOISE_NAMES = ("noise", "noise_variance")
EFFECT_NAMES = ("effect_covariance", "effect_root", "effect_variance")


@dataclass(frozen=True, eq=False)
class TrueParameters:
    """None stands for what the generator does not give."""

    named: Mapping[str, Array]  # those that the sampler draws too
    undrawn: tuple[str, ...]  # the names of the rest
    noise: float | None
    effects: ErrorDraws | None  # one draw, whose noise is not used
    effect_variance: float | None  # of a subject's random curve, averaged over the visits

    @classmethod
    def of(cls, panel: Panel, posterior: Posterior) -> Self:
        """From the attributes `parameters`, `errors` and `noise_variance` of the panel's truth."""
        given = {k: _numbers(k, v) for k, v in getattr(panel.truth, "parameters", {}).items()}
        if (stated := getattr(panel.truth, "noise_variance", None)) is not None:
            given.setdefault("noise_variance", _numbers("noise_variance", stated))
        drawn, errors = posterior.parameters, posterior.errors
        named = {k: _shaped(k, given[k], drawn[k].shape[2:]) for k in drawn if k in given}
        used, noise, effects, variance = set(named), None, None, None
        if errors is not None:
            whole: ErrorDraws | None = getattr(panel.truth, "errors", None)
            given = _under_other_names(named, drawn, errors) | given
            noise = _noise(given) if whole is None else float(whole.noise.item())
            used.update(NOISE_NAMES)
            if errors.roots is not None:
                effects = whole or _effects(given, errors, panel)
                used.update(EFFECT_NAMES)
                if effects is not None:
                    variance = float(effect_variances(effects, panel).item())
                elif "effect_variance" in given:
                    variance = float(_shaped("effect_variance", given["effect_variance"], ()))
        return cls(named, tuple(k for k in given if k not in used), noise, effects, variance)


def effect_variances(errors: ErrorDraws, panel: Panel) -> Array:
    """(chains, draws) the variance of a subject's random curve, averaged over the visits."""
    if errors.basis is None or errors.roots is None:
        return np.zeros((1, 1))
    functions = errors.basis(panel.unit_time)
    squares = np.sum(errors.roots * (functions.T @ functions @ errors.roots), axis=2)
    if errors.scales is not None:
        squares = squares * np.mean(errors.scales**2, axis=2)
    return np.asarray(squares.sum(axis=2) / len(functions))


def _under_other_names(
    named: Mapping[str, Array], drawn: Mapping[str, Array], errors: ErrorDraws
) -> dict[str, Array]:
    """A named parameter whose draws are those of a variance gives that variance's truth too."""
    found = {}
    covariance = None if errors.roots is None else errors.roots @ errors.roots.swapaxes(2, 3)
    for name, value in named.items():
        draws = drawn[name]
        if _same(draws, errors.noise):
            found["noise_variance"] = value
        if covariance is not None and draws.ndim == 2:
            draws = draws[..., None, None] * np.eye(covariance.shape[2])
        if covariance is not None and _same(draws, covariance):
            found["effect_covariance"] = value
    return found


def _same(one: Array, other: Array) -> bool:
    return one.shape == other.shape and np.allclose(one, other, 1e-8, 1e-10 * np.abs(one).min())


def _noise(given: Mapping[str, Array]) -> float | None:
    for name in NOISE_NAMES:
        if name in given:
            if (noise := float(_shaped(name, given[name], ()))) <= 0:
                raise InferenceError(f"The generator's {name} is a variance, and must be above 0.")
            return noise
    return None


def _effects(given: Mapping[str, Array], errors: ErrorDraws, panel: Panel) -> ErrorDraws | None:
    """In the sampler's own basis. A single number is that multiple of the identity."""
    assert errors.roots is not None
    size = errors.roots.shape[2]
    unit = ErrorDraws(np.ones((1, 1)), errors.basis, np.eye(size)[None, None])
    if "effect_root" in given:
        root = given["effect_root"]
        root = _shaped("effect_root", root, (size, max(1, root.size // size)))
        return replace(unit, roots=root[None, None])
    if "effect_variance" in given and size == 1:
        scale = _shaped("effect_variance", given["effect_variance"], ())
        covariance = scale / effect_variances(unit, panel)
    elif "effect_covariance" in given:
        covariance = given["effect_covariance"]
        covariance = covariance.item() * np.eye(size) if covariance.size == 1 else covariance
    else:
        return None
    values, vectors = np.linalg.eigh(_shaped("effect_covariance", covariance, (size, size)))
    if values[0] < -1e-8 * values[-1]:
        raise InferenceError("The generator's random effects have a negative variance.")
    return replace(unit, roots=(vectors * np.sqrt(np.maximum(values, 0)))[None, None])


def _numbers(name: str, value: Any) -> Array:
    values = np.asarray(value)
    if values.dtype.kind not in "biuf" or not np.isfinite(values).all():
        raise InferenceError(f"The generator's parameter {name!r} must be finite numbers.")
    return values.astype(float)


def _shaped(name: str, value: Array, shape: tuple[int, ...]) -> Array:
    if value.squeeze().shape != np.empty(shape).squeeze().shape:
        raise InferenceError(
            f"The generator's {name!r} has the shape {value.shape}, and a draw of it "
            f"{shape or (1,)}. Give both in one layout."
        )
    return value.reshape(shape)
