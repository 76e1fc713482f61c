"""The Python half of the R package in r_scripts/vcmbridge. Data frames arrive as RDS files."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
from pandas.api.types import is_string_dtype

import vcm_bridge as vcm
from vcm_bridge.api import from_r_samplers, r_models
from vcm_bridge.api.r_messages import in_r
from vcm_bridge.api.r_values import for_r, from_r
from vcm_bridge.panel.description import describe, named_once
from vcm_bridge.resources import shipped
from vcm_bridge.results.estimates import concluding_estimate
from vcm_bridge.results.fit import FEW_PANELS, LEADING_PANELS
from vcm_bridge.results.means.periods import usual_times
from vcm_bridge.results.printing import chosen_terms, shown_terms

PROTOCOL = 1  # raised with the R package's `protocol`, when the two halves stop fitting older ones
_MOST_BANDS = 20

Parts = dict[str, Any]  # `python` stays a Python object, and the others become R's own


def r_file() -> str:
    """The path of an R file that gives the functions of the R package without installing it.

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

    Returns `warnings`, and either `error` and its `kind`, or `value` and `python`.
    """
    os.environ["R_LIBS"] = libraries
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", vcm.VcmWarning)
        try:
            parts = _TASKS[task](**from_r(arguments))
            reply = {"python": parts.pop("python", None), "value": for_r(parts)}
        except KeyboardInterrupt:
            raise
        except (vcm.VcmError, OSError) as error:
            reply = {"error": in_r(str(error)), "kind": type(error).__name__}
    return {**reply, "warnings": list(dict.fromkeys(in_r(str(one.message)) for one in caught))}


def _fit(data: Parts, method: str, options: Parts, bands: Parts, file: str) -> Parts:
    fit = vcm.fit(vcm.read_panel(**data), method, **options)
    return {**_fit_parts(fit, **bands), "caveats": _save_quietly(fit, file)}


def _load(file: str, bands: Parts) -> Parts:
    return _fit_parts(vcm.Fit.load(file), **bands)


def _reopen(kind: str, path: str) -> Parts:
    return {"python": getattr(vcm, kind).load(path)}


def _save_quietly(fit: vcm.Fit, file: str) -> list[str]:
    """What a saved fit loses matters only to one who opens it, and must not cost the fit."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            fit.save(file)
        except Exception as error:
            Path(file).unlink(missing_ok=True)
            return [str(error)]
    return [str(one.message) for one in caught if one.category is vcm.VcmWarning]


def _fit_parts(fit: vcm.Fit, terms: list[str] | None, **band: Any) -> Parts:
    curves = fit.curves(band["times"])
    table = curves.set_axis(range(len(curves))).melt(var_name="term", value_name="estimate")
    table.insert(1, "time", list(curves.index) * len(fit.terms))
    table.attrs = {"estimate": curves.attrs["estimate"]}
    if terms is None:
        few = len(fit.terms) <= FEW_PANELS
        terms = list(fit.terms[1:] if few else fit.selected[:_MOST_BANDS]) if fit.inference else []
    return {
        "curves": table,
        "bands": _bands(fit, terms, **band)["value"],
        "terms": fit.summary(),
        "selected": fit.selected,
        "method": fit.method,
        "about": _about(fit),
        "python": fit,
    }


def _about(fit: vcm.Fit) -> Parts:
    """What R's methods need to know of a fit without asking Python."""
    panel = fit.panel
    return {
        "description": dict(describe(panel)),
        "notes": [in_r(note) for note in (*panel.notes, *fit.warnings)],
        "family": panel.family,
        "scale": fit.scale,
        "time": panel.time_name,
        "response": panel.response_name,
        "n_visits": panel.n_visits,
        "times": list(pd.Index(panel.show_times(usual_times(panel)))),
        "units": {name: [fit.terms[j] for j in own] for name, own in panel.units.items()},
        "leading": shown_terms(fit, FEW_PANELS, LEADING_PANELS),
        "estimate": concluding_estimate(fit.inference) if fit.inference else "fitted curve",
        "chosen": named_once(panel, chosen_terms(fit)),
        "shaped": panel.shaped,
        "has_bands": fit.inference is not None,
    }


def _bands(fit: vcm.Fit, terms: list[str], **settings: Any) -> Parts:
    """One table of the terms' bands. A term that has none costs only a warning."""
    bands = []
    for term in terms:
        try:
            bands.append(fit.band(term, **settings).assign(term=term))
        except vcm.InferenceError as error:
            warnings.warn(str(error), vcm.VcmWarning, stacklevel=1)
    columns = ["term", "time", "estimate", "lower", "upper"]
    table = pd.concat(bands)[columns] if bands else pd.DataFrame(columns=columns)
    table.attrs = {"label": bands[0].attrs["label"]} if bands else {}
    return {"value": table}


def _ask(fit: vcm.Fit, method: str, arguments: Parts, rows: Parts) -> Parts:
    """Call a method of a fit. Each of `rows` is the file of a data frame, or empty for no rows."""
    frames = {name: Path(path) if path else pd.DataFrame() for name, path in rows.items()}
    return {"value": _advised(getattr(fit, method)(**arguments, **frames))}


def _advised(value: Any) -> Any:
    """A table with the advice in its notes and messages in R's terms."""
    if not isinstance(value, pd.DataFrame):
        return value
    texts = [k for k in ("note", "remedy", "message") if k in value and is_string_dtype(value[k])]
    return value.assign(**{name: value[name].map(in_r) for name in texts})


def _compare(data: Parts, methods: list[Parts] | None, options: Parts) -> Parts:
    folder = options.pop("out", None)
    result = vcm.compare(vcm.read_panel(**data), **_entries(methods), **options)
    if folder is not None:
        result.save(folder)
    tables = {name: one for name, one in vars(result).items() if isinstance(one, pd.DataFrame)}
    about = {"printed": repr(result), "leading": result.manifest["options"]["terms"]}
    return {**tables, "discoveries": result.discoveries, "about": about, "python": result}


def _rehearse(data: Parts, methods: list[Parts] | None, options: Parts) -> Parts:
    return _study_parts(vcm.rehearse(vcm.read_panel(**data), **_entries(methods), **options))


def _study(spec: str | Parts, methods: list[Parts] | None, options: Parts) -> Parts:
    if isinstance(spec, dict):
        spec = {**spec, **_entries(methods)}
    return _study_parts(vcm.study(spec, **options))


def _study_parts(study: vcm.Study) -> Parts:
    from vcm_bridge.report.study.tables import overview

    names = ("summary", "replicates", "contrasts", "slopes", "problems")
    about = {"title": study.plan.title, "printed": overview(study).to_string(index=False)}
    return {**{name: getattr(study, name) for name in names}, "about": about, "python": study}


def _entries(methods: list[Parts] | None) -> Parts:
    return {} if methods is None else {"methods": [_entry(**one) for one in methods]}


def _entry(method: str, label: str, options: Parts, **sweep: Parts) -> str | Parts:
    """A bare name stays one, since "all" is no method."""
    if not label and not options and not sweep:
        return method
    return {"method": method, "options": options, **sweep} | ({"label": label} if label else {})


def _baselines() -> Parts:
    from vcm_bridge.r.catalogue import why_unavailable

    return {"problem": why_unavailable("glmnet")}


_TASKS: dict[str, Callable[..., Parts]] = {
    "fit": _fit,
    "load": _load,
    "reopen": _reopen,
    "ask": _ask,
    "bands": _bands,
    "compare": _compare,
    "rehearse": _rehearse,
    "study": _study,
    "save": lambda result, path: {"path": str(result.save(path))},
    "baselines": _baselines,
    **from_r_samplers.TASKS,
    **r_models.TASKS,
}
