"""The Python half of r_scripts/vcm_bridge.R.

Only numbers, text, lists and dicts cross over, since what reticulate can convert beyond them
depends on its release and on those of NumPy and pandas. Data frames arrive as RDS files.
"""

import os
import warnings
from collections.abc import Callable
from typing import Any

import pandas as pd

import vcm_bridge as vcm
from vcm_bridge.resources import shipped


def r_file() -> str:
    """The path of the R file that defines `vcm_fit`, `vcm_compare` and `vcm_rehearse`.

    Returns
    -------
    str

    Examples
    --------
    In R: ``source(reticulate::import("vcm_bridge")$r_file())``.
    """
    return str(shipped("r_scripts") / "vcm_bridge.R")


def answer(task: str, arguments: dict[str, Any], libraries: str) -> dict[str, Any]:
    """Do one task for R, whose library paths the R baselines get too.

    Returns `warnings`, and either `error` or `value`, in which each table is a dict of columns.
    """
    os.environ["R_LIBS"] = libraries
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", vcm.VcmWarning)
        try:
            parts = _TASKS[task](**_whole_numbers(arguments))
            reply: dict[str, Any] = {"value": {name: _plain(part) for name, part in parts.items()}}
        except KeyboardInterrupt:
            raise
        except vcm.VcmError as error:
            reply = {"error": str(error), "kind": type(error).__name__}
    return {**reply, "warnings": list(dict.fromkeys(str(one.message) for one in caught))}


def _fit(
    data: dict[str, Any], method: str, options: dict[str, Any], bands: dict[str, Any]
) -> dict[str, Any]:
    fit = vcm.fit(vcm.read_panel(**data), method, **options)
    curves = fit.curves(bands["times"])
    table = curves.set_axis(range(len(curves))).melt(var_name="term", value_name="estimate")
    table.insert(1, "time", list(curves.index) * len(fit.terms))
    terms, limits = bands["terms"], []
    if terms is None:
        terms = fit.selected[: bands["most"]] if fit.inference else []
    for term in terms:
        try:
            limits.append(_band(fit, term, bands))
        except vcm.InferenceError as error:
            warnings.warn(str(error), vcm.VcmWarning, stacklevel=1)
    empty = pd.DataFrame(columns=["term", "time", "estimate", "lower", "upper"])
    return {
        "curves": table,
        "bands": pd.concat(limits) if limits else empty,
        "terms": fit.summary(),
        "python": fit,
    }


def _band(fit: Any, term: str, settings: dict[str, Any]) -> pd.DataFrame:
    band = fit.band(term, settings["times"], settings["level"], settings["kind"])
    band.insert(0, "term", term)
    return band


def _predict(fit: Any, path: str) -> dict[str, Any]:
    return {"prediction": fit.predict(fit.panel.prepare(path)).tolist()}


def _judge(entry: str, tables: tuple[str, ...]) -> Callable[..., dict[str, Any]]:
    def run(
        data: dict[str, Any], methods: list[dict[str, Any]] | None, options: dict[str, Any]
    ) -> dict[str, Any]:
        folder = options.pop("out", None)
        chosen = {} if methods is None else {"methods": [_entry(**one) for one in methods]}
        result = getattr(vcm, entry)(vcm.read_panel(**data), **chosen, **options)
        if folder is not None:
            result.save(folder)
        return {**{name: getattr(result, name) for name in tables}, "python": result}

    return run


def _entry(method: str, label: str, options: dict[str, Any]) -> str | dict[str, Any]:
    """A bare name stays one, since "all" is no method."""
    if not label and not options:
        return method
    return {"method": method, "options": options} | ({"label": label} if label else {})


_TASKS: dict[str, Callable[..., dict[str, Any]]] = {
    "fit": _fit,
    "predict": _predict,
    "compare": _judge("compare", ("scores", "differences", "curves", "terms")),
    "rehearse": _judge("rehearse", ("summary", "replicates")),
}


def _whole_numbers(value: Any) -> Any:
    """R writes 5 for a double, where options that count want an integer."""
    if isinstance(value, dict):
        return {name: _whole_numbers(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_whole_numbers(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _plain(part: Any) -> Any:
    if not isinstance(part, pd.DataFrame):
        return part
    return {"columns": {str(name): _column(values) for name, values in part.items()}}


def _column(values: pd.Series) -> dict[str, Any]:
    values = values.infer_objects()
    kind, missing = values.dtype.kind, values.isna().tolist()
    if kind == "M":
        seconds = (values - pd.Timestamp(0, tz=values.dt.tz)).dt.total_seconds()
        return {"type": "time", "values": seconds.tolist(), "missing": missing}
    if kind in "biuf":
        numbers = values.to_numpy(float, na_value=0).tolist()
        return {
            "type": "logical" if kind == "b" else "double",
            "values": numbers,
            "missing": missing,
        }
    return {"type": "character", "values": [str(value) for value in values], "missing": missing}
