"""From what `fit_vcm` returned to a `Fit`, or to a message that says what was expected."""

from typing import Any

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.errors import MethodFailedError, listing
from vcm_bridge.model.band import Inference
from vcm_bridge.model.curves import Curves
from vcm_bridge.panel.panel import INTERCEPT, Panel
from vcm_bridge.r.calling import Reply
from vcm_bridge.r.credible import CredibleBands
from vcm_bridge.r.debiased import DebiasedBands
from vcm_bridge.r.grid import UNIT_GRID, interpolate, spline_basis
from vcm_bridge.results.fit import Fit
from vcm_bridge.results.summary import summarise


def build_fit(name: str, panel: Panel, reply: Reply) -> Fit:
    result = reply.value
    if not isinstance(result, dict) or "curves" not in result:
        raise MethodFailedError(
            f"fit_vcm must return list(curves = <{len(UNIT_GRID)} x {len(panel.terms)} matrix>), "
            f"and returned {_describe(result)}."
        )
    details = {
        **_json_ready(_named_list(result, "details")),
        "seconds": reply.seconds,
        "cpu_seconds": reply.cpu_seconds,
        "input_digest": reply.digest,
        "r_versions": reply.versions,
    }
    curves, inference = _curves(result["curves"], panel), _inference(result, panel)
    statistics = _statistics(result, panel, curves)
    return Fit(name, panel, curves, inference, details, statistics, reply.warnings)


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


def _inference(result: dict[str, Any], panel: Panel) -> Inference | None:
    if draws := _named_list(result, "draws"):
        return _credible(draws, panel)
    if debiased := _named_list(result, "debiased"):
        return _debiased(debiased, panel)
    return None


def _credible(draws: dict[str, Any], panel: Panel) -> CredibleBands:
    functions = _functions(draws.get("basis"), "draws$basis")
    shape = (functions.coefficients.shape[1], len(panel.terms), None)
    layout = "functions by terms by draws"
    coefficients = _array(draws.get("coefficients"), "draws$coefficients", shape, layout)
    if not np.isfinite(coefficients).all():
        raise MethodFailedError("fit_vcm returned NaN, NA or infinite values in its draws.")
    return CredibleBands(panel, functions, coefficients)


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


def _named_list(result: dict[str, Any], name: str) -> dict[str, Any]:
    value = result.get(name)
    if value is None or isinstance(value, dict) or len(value) == 0:
        return value if isinstance(value, dict) else {}
    raise MethodFailedError(f"fit_vcm's {name}: expected a named list, and got {_describe(value)}.")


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


def _json_ready(value: Any) -> Any:
    """R returns vectors of doubles: unwrap single values, and restore whole numbers."""
    if isinstance(value, dict):
        return {name: _json_ready(item) for name, item in value.items()}
    if isinstance(value, np.ndarray | list):
        items = [
            _json_ready(item) for item in (value if isinstance(value, list) else value.tolist())
        ]
        return items[0] if len(items) == 1 else items
    if isinstance(value, float):
        return None if not np.isfinite(value) else int(value) if value.is_integer() else value
    return value
