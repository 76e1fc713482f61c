"""From what `fit_vcm` returned to a `Fit`, or to a message that says what was expected."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.errors import MethodFailedError, listing, suggestion
from vcm_bridge.inference.posterior.draws import CurveDraws, ErrorDraws, GroupDraws, Posterior
from vcm_bridge.model.curves import Curves
from vcm_bridge.panel.panel import INTERCEPT, Panel
from vcm_bridge.r.calling import Reply
from vcm_bridge.r.debiased import DebiasedBands
from vcm_bridge.r.grid import UNIT_GRID, interpolate, spline_basis
from vcm_bridge.results.diagnosed import diagnosed
from vcm_bridge.results.fit import Fit
from vcm_bridge.results.summary import summarise

_OF_RESULT = ("curves", "details", "statistics", "draws", "debiased", "given_subject")
_OF_EFFECTS = ("effect_basis", "effect_covariance", "effect_root", "effect_scales")
_OF_ERRORS: tuple[str, ...] = ("noise", "df", *_OF_EFFECTS)
_OF_DRAWS = ("basis", "coefficients", "parameters", "inclusion", "selected", "estimate", "seconds")


def build_fit(name: str, panel: Panel, reply: Reply) -> Fit:
    result = reply.value
    if not isinstance(result, dict) or "curves" not in result:
        raise MethodFailedError(
            f"fit_vcm must return list(curves = <{len(UNIT_GRID)} x {len(panel.terms)} matrix>), "
            f"and returned {_describe(result)}."
        )
    details = {
        **json_ready(_named_list(result, "details")),
        "seconds": reply.seconds,
        "cpu_seconds": reply.cpu_seconds,
        "input_digest": reply.digest,
        "r_versions": reply.versions,
    }
    curves, posterior = _curves(result["curves"], panel), _posterior(result, panel)
    debiased = _named_list(result, "debiased")
    inference = _debiased(debiased, panel) if debiased and not posterior else None
    statistics = _statistics(result, panel, curves)
    fit = Fit(
        name,
        panel,
        curves,
        inference,
        details,
        statistics,
        (*reply.warnings, *_unused(result)),
        posterior=posterior,
        given_subject=bool(json_ready(result.get("given_subject"))),
    )
    return diagnosed(fit, reply.cpu_seconds)


def _unused(result: dict[str, Any]) -> Iterator[str]:
    """A warning for each kind of element that the fit does not hold."""

    def given(parts: dict[str, Any]) -> list[str]:
        return [name for name, value in parts.items() if value is not None]

    def ignored(names: list[str], place: str, known: tuple[str, ...], remedy: str) -> Iterator[str]:
        if names:
            shown = listing(place + name if name else f"{place}<no name>" for name in names)
            hint = "".join(suggestion(name, set(known) - {name}) for name in names[:1])
            yield f"fit_vcm returned {shown}, which the fit does not use.{hint} {remedy}"

    others = [name for name in given(result) if name not in _OF_RESULT]
    remedy = "Values for the report belong in `details`, and a posterior in `draws`."
    yield from ignored(others, "", _OF_RESULT, remedy)
    draws, known = given(_named_list(result, "draws")), (*_OF_DRAWS, *_OF_ERRORS, "groups")
    remedy = "The sampler's own parameters belong in the named list draws$parameters."
    yield from ignored([name for name in draws if name not in known], "draws$", known, remedy)
    if "noise" not in draws:
        idle, remedy = _OF_ERRORS, "Give draws$noise too."
    elif "effect_root" in draws:
        idle, remedy = ("effect_covariance",), "draws$effect_root takes its place."
    elif "effect_covariance" not in draws:
        idle, remedy = ("effect_scales",), "Give draws$effect_root too."
    else:
        return
    yield from ignored([name for name in draws if name in idle], "draws$", (), remedy)


def _statistics(result: dict[str, Any], panel: Panel, curves: Curves) -> dict[str, Array]:
    given = _named_list(result, "statistics")
    if taken := set(given) & set(summarise(panel, curves, None, {}, [INTERCEPT])):
        raise MethodFailedError(
            f"fit_vcm's statistics: the summary has its own {listing(sorted(taken))}. Rename yours."
        )
    return {
        column: _array(values, f"statistics${column}", (len(panel.terms),), "a value per term")
        for column, values in given.items()
    }


def _curves(value: Any, panel: Panel) -> Curves:
    layout = "a row per time of data$grid, a column per name in data$terms"
    curves = _array(value, "curves", (len(UNIT_GRID), len(panel.terms)), layout)
    if (bad := ~np.isfinite(curves).all(axis=0)).any():
        raise MethodFailedError(
            "fit_vcm returned NaN, NA or infinite values in the curves of "
            f"{listing(panel.terms[j] for j in np.flatnonzero(bad))}. Every curve must be finite "
            "on all of data$grid, which reaches beyond the observed times; a term left out is 0."
        )
    return Curves(spline_basis, interpolate(curves))


def _posterior(result: dict[str, Any], panel: Panel) -> Posterior | None:
    if not (draws := _named_list(result, "draws")):
        return None
    functions, n_terms = _functions(draws.get("basis"), "draws$basis"), len(panel.terms)
    shape = (functions.coefficients.shape[1], n_terms)
    coefficients = _by_draw(draws, "coefficients", shape, "functions by terms by ")
    inclusion, selected = (
        None
        if draws.get(name) is None
        else _array(draws[name], f"draws${name}", (n_terms,), "a value per term")
        for name in ("inclusion", "selected")
    )
    return Posterior(
        CurveDraws(functions, coefficients),
        None if draws.get("noise") is None else _errors(draws, functions),
        inclusion,
        None if selected is None else selected > 0,
        json_ready(draws.get("estimate")) or "mean",
        json_ready(draws.get("seconds")),
        parameters=_parameters(draws, *coefficients.shape[:2]),
        groups=tuple(_groups(draws.get("groups") or [], panel)),
    )


def _groups(given: Any, panel: Panel) -> Iterator[GroupDraws]:
    given = list(given.values()) if isinstance(given, dict) else given
    if len(given) != len(panel.groupings) or not all(isinstance(one, dict) for one in given):
        raise MethodFailedError(
            "fit_vcm's draws$groups: expected a list of basis, effects and root for each of the "
            f"{len(panel.groupings)} elements of data$groups."
        )
    for number, (grouping, parts) in enumerate(zip(panel.groupings, given, strict=True), 1):
        place = f"groups[[{number}]]$"
        named = {place + name: value for name, value in parts.items()}
        functions = _functions(parts.get("basis"), f"draws${place}basis")
        size, count = functions.coefficients.shape[1], len(grouping.ids)
        effects = _by_draw(named, place + "effects", (size, count), "functions by groups by ")
        roots = _by_draw(named, place + "root", (size, None), "functions by factors by ")
        roots = np.broadcast_to(roots, (*effects.shape[:2], *roots.shape[2:]))
        yield GroupDraws(grouping.name, functions, effects.mT, roots)


def _parameters(draws: dict[str, Any], n_chains: int, n_draws: int) -> dict[str, Array]:
    """With chains and draws first. A vector or a matrix has its own axes before those in R."""
    found = {}
    for name, value in _named_list(draws, "parameters", "draws$").items():
        if value is None:
            continue
        shape = getattr(value, "shape", ())
        if n_chains == 1 and shape[-1:] == (n_draws,) and shape[-2:] != (n_draws, 1):
            value, shape = value[..., None], (*shape, 1)
        if shape[-2:] != (n_draws, n_chains):
            raise MethodFailedError(
                f"fit_vcm's draws$parameters${name}: expected {_shape((n_draws, n_chains))} (draws "
                f"by chains, after any axes of its own), and got {_describe(value)}."
            )
        found[name] = np.moveaxis(value.astype(float), (-1, -2), (0, 1))
    return found


def _errors(draws: dict[str, Any], functions: Curves) -> ErrorDraws:
    given = {name for name, value in draws.items() if value is not None}
    noise, df = _by_draw(draws, "noise", (), ""), json_ready(draws.get("df"))
    if not given & {"effect_basis", "effect_covariance", "effect_root"}:
        return ErrorDraws(noise, df=df)
    if "effect_basis" in given:
        functions = _functions(draws["effect_basis"], "draws$effect_basis")
    size, scales = functions.coefficients.shape[1], None
    if "effect_root" in given:
        roots = _by_draw(draws, "effect_root", (size, None), "functions by factors by ")
    else:
        layout = "functions by functions by "
        values, vectors = np.linalg.eigh(_by_draw(draws, "effect_covariance", (size, size), layout))
        if (values < -1e-8 * values[..., -1:]).any():
            raise MethodFailedError("fit_vcm's draws$effect_covariance has a negative eigenvalue.")
        roots = vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
    if "effect_scales" in given:
        scales = _by_draw(draws, "effect_scales", (None, roots.shape[3]), "rows by factors by ")
    return ErrorDraws(noise, functions, roots, scales, df=df)


def _by_draw(draws: dict[str, Any], name: str, shape: tuple[int | None, ...], axes: str) -> Array:
    """With chains and draws first. R has them last, and may leave out a single chain or draw."""
    value = draws.get(name)
    if name != "coefficients" and isinstance(value, np.ndarray) and value.ndim == len(shape):
        value = value[..., None]
    chains = (None,) * (getattr(value, "ndim", 0) == len(shape) + 2)
    layout = f"{axes}draws, and by chains if there are several"
    values = _array(value, f"draws${name}", (*shape, None, *chains), layout)
    if not np.isfinite(values).all():
        raise MethodFailedError(f"fit_vcm returned NaN, NA or infinite values in its draws${name}.")
    return np.moveaxis(values if chains else values[..., None], (-1, -2), (0, 1))


def _debiased(parts: dict[str, Any], panel: Panel) -> DebiasedBands:
    """What r_scripts/lib/paper/frequency_bands.R returns; no part of the plug-ins' contract."""
    basis = _functions(parts.get("basis"), "debiased$basis").coefficients
    return DebiasedBands.from_state(panel, {**parts, "basis": basis})


def _functions(value: Any, name: str) -> Curves:
    layout = "a row per time of data$grid, a column per function"
    basis = _array(value, name, (len(UNIT_GRID), None), layout)
    if not np.isfinite(basis).all():
        raise MethodFailedError(f"fit_vcm returned NaN, NA or infinite values in {name}.")
    return Curves(spline_basis, interpolate(basis))


def _array(value: Any, name: str, shape: tuple[int | None, ...], layout: str) -> Array:
    """`value`, if it is numbers of that shape, in which None stands for any positive length."""
    if (
        isinstance(value, np.ndarray)
        and value.ndim == len(shape)
        and all(
            got == wanted if wanted else got for got, wanted in zip(value.shape, shape, strict=True)
        )
    ):
        return value.astype(float, copy=False)
    raise MethodFailedError(
        f"fit_vcm's {name}: expected {_shape(shape)} ({layout}), and got {_describe(value)}."
    )


def _named_list(result: dict[str, Any], name: str, place: str = "") -> dict[str, Any]:
    value = result.get(name)
    if value is None or isinstance(value, dict) or len(value) == 0:
        return value if isinstance(value, dict) else {}
    raise MethodFailedError(
        f"fit_vcm's {place}{name}: expected a named list, and got {_describe(value)}."
    )


def _describe(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return _shape(value.shape)
    if isinstance(value, dict):
        return f"a list of {listing(value)}"
    if value is None:
        return "NULL"
    return "text" if value and isinstance(value[0], str) else "a list without names"


def _shape(shape: tuple[int | None, ...]) -> str:
    size = " x ".join("any" if length is None else str(length) for length in shape)
    if len(shape) == 1:
        return f"a numeric vector of length {size}"
    return f"a {size} numeric {'matrix' if len(shape) == 2 else 'array'}"


def json_ready(value: Any) -> Any:
    """R returns vectors of doubles: unwrap single values, and restore whole numbers."""
    if isinstance(value, dict):
        return {name: json_ready(item) for name, item in value.items()}
    if isinstance(value, np.ndarray | list):
        items = [
            json_ready(item) for item in (value if isinstance(value, list) else value.tolist())
        ]
        return items[0] if len(items) == 1 else items
    if isinstance(value, float):
        return None if not np.isfinite(value) else int(value) if value.is_integer() else value
    return value
