"""A fit's parts as JSON values and arrays, and back.

A file names each basis and inference by a `kind` from the tables here, and never by a module.
The kinds and what they mean are the format: code may move, and they may not change.
"""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numpy as np

from vcm_bridge import __version__
from vcm_bridge.arrays import frozen
from vcm_bridge.errors import DataError, InferenceError, MethodFailedError, VcmWarning
from vcm_bridge.inference.posterior.credible import CredibleBands
from vcm_bridge.inference.posterior.draws import Posterior
from vcm_bridge.model.band import Inference
from vcm_bridge.model.curves import Curves
from vcm_bridge.model.effects import ErrorModel, SubjectMeans
from vcm_bridge.model.groups import GroupEstimate, check_estimates
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.family_subjects import FamilyModel
from vcm_bridge.results.saved.archive import damaged, read_archive, write_archive
from vcm_bridge.results.saved.band_table import LEVELS, BandTable
from vcm_bridge.results.saved.family import family_estimates, family_state
from vcm_bridge.results.saved.pieces import fit_pieces
from vcm_bridge.results.saved.posterior import as_curves, one_chain, posterior_from, posterior_state
from vcm_bridge.results.saved.released import NEW_BANDS, joint_inference
from vcm_bridge.results.saved.shapes import check_shapes
from vcm_bridge.results.subjects import SubjectModel

# Imported only when a file asks for them, since methods lie above results.
BASES = {  # a function, or a dataclass whose fields are stored
    "fourier": "basis:FourierBasis",
    "smooth": "basis:SmoothBasis",
    "adapted": "model.bases:Basis",
    "stacked": "model.bases:Stacked",
    "grid-splines": "r.grid:spline_basis",
    "node-splines": "results.saved.released:NodeSplines",
    "pieces": "results.saved.pieces:Pieces",
}
INFERENCES = {  # a class with `to_state` and `from_state`
    "clustered": "inference.clustered.inference:ClusteredInference",
    "paper": "estimators.paper.staged:StagedInference",
    "debiased": "r.debiased:DebiasedBands",
    "table": "results.saved.band_table:BandTable",
}
# Credible bands are of the kind "posterior", or "draws" in a file that has no posterior of its own.
# The kind "joint" is only read.


def save_fit(
    model: SubjectModel,
    records: Mapping[str, Any],
    path: Path,
    with_panel: bool = True,
    posterior: Posterior | None = None,
) -> None:
    """Write a fit, given as its model and its `details`, `statistics`, `warnings` and `favoured`.

    An error model that came from the residuals goes in too, so that no later release alters it.
    """
    errors, means, groups = None, None, model.own_groups
    with suppress(InferenceError):
        groups = model.groups.estimates
        errors = {
            "own": model.own_errors is not None,
            "factors": _curves_state(model.errors.factors),
            "log_noise": _curves_state(model.errors.log_noise),
        }
    if given := model.subject_means:
        means = {
            "curves": _curves_state(given.curves),
            "centres": given.centres,
            "limits": given.limits,
            "attendance": given.attendance and _curves_state(given.attendance),
        }
    content = {
        "written_by": f"vcm-bridge {__version__}",
        "method": model.method,
        **records,
        "panel": model.panel.to_state() if with_panel else None,
        "curves": _curves_state(model.curves),
        "inference": None if model.inference is None else _inference_state(model, model.inference),
        "errors": errors,
        "subject_means": means,
        "groups": [{**vars(g), "basis": _curves_state(as_curves(g.basis))} for g in groups],
        "family": family_state(model, _curves_state) if isinstance(model, FamilyModel) else None,
        "posterior": posterior and posterior_state(posterior, _curves_state),
    }
    write_archive(content, path)


def load_fit(path: Path, panel: Panel | None = None) -> tuple[dict[str, Any], dict[str, Any]]:
    """The fields of the fit in the file, and what its subject model had estimated, by name.

    `panel` is for a file that was written without one, as a study's are.
    """
    content = read_archive(path)
    try:
        if panel is None and content["panel"] is None:
            raise DataError("A study kept it without its data. Give that study a measure instead.")
        panel = panel or Panel.from_state(content["panel"])
        check_shapes(content, panel)
        inference, stored, means = (content[k] for k in ("inference", "errors", "subject_means"))
        errors = stored and ErrorModel(_curves(stored["factors"]), _curves(stored["log_noise"], 1))
        estimates = {"errors": errors} if errors else {}
        if family := content.get("family"):
            estimates = family_estimates(family, errors, _curves)
        kind = inference and inference["kind"]
        drawn = one_chain(inference["state"]) if kind == "draws" else content.get("posterior")
        posterior = posterior_from(drawn, _curves) if drawn else None
        curves, notes = _curves(content["curves"], len(panel.terms)), tuple(content["warnings"])
        if kind == "joint":
            inference = joint_inference(panel, inference["state"], curves)
            notes += (NEW_BANDS,)
            warnings.warn(NEW_BANDS, VcmWarning, stacklevel=4)
        elif posterior and kind in ("draws", "posterior"):
            inference = CredibleBands(panel, posterior)
        elif inference:
            inference = _named(INFERENCES, inference).from_state(panel, inference["state"])
        if means:
            attendance = (seen := means.get("attendance")) and _curves(seen, 1)
            slopes = _curves(means["curves"], len(panel.terms))
            means = SubjectMeans(slopes, means["centres"], means["limits"], attendance)
        each = content.get("groups", ())
        groups = tuple(GroupEstimate(**one | {"basis": _curves(one["basis"])}) for one in each)
        check_estimates(panel, groups)
        return {
            "method": content["method"],
            "panel": panel,
            "expansion": curves,
            "inference": inference,
            "details": dict(content["details"]),
            "statistics": {name: frozen(one) for name, one in content["statistics"].items()},
            "warnings": notes,
            "errors": estimates["errors"] if errors and stored["own"] else None,
            "given_subject": bool(family and family["given_subject"]),
            "subject_means": means,
            "posterior": posterior,
            "groups": groups,
            "favoured": None if content.get("favoured") is None else tuple(content["favoured"]),
        }, estimates
    except DataError as error:
        raise DataError(f"{str(path)!r} cannot be opened. {error}") from error
    except (AttributeError, LookupError, MethodFailedError, TypeError, ValueError) as error:
        raise damaged(path, error) from error


def _kind(table: Mapping[str, str], thing: Any) -> str | None:
    """The kind of a function, or of an instance of exactly one of the table's classes."""
    owner = thing if hasattr(thing, "__qualname__") else type(thing)
    home = f"{owner.__module__}:{owner.__qualname__}"
    return next((kind for kind, place in table.items() if f"vcm_bridge.{place}" == home), None)


def _named(table: Mapping[str, str], state: Mapping[str, Any]) -> Any:
    if state["kind"] not in table:
        raise DataError(
            f"It has a part of the kind {state['kind']!r}, which only a newer release can know. "
            "Upgrade vcm-bridge."
        )
    return resolve_name(f"vcm_bridge.{table[state['kind']]}")


def _curves_state(curves: Curves) -> dict[str, Any]:
    basis, coefficients = curves.basis, curves.coefficients
    if _kind(BASES, basis) is None:
        used = np.flatnonzero(curves.nonzero)
        if 0 < len(used) < len(coefficients):  # the curves are then the smaller table
            basis, coefficients = lambda t: curves(t, used), np.eye(coefficients.shape[1])[used]
        basis, error = fit_pieces(basis)
        if error > 1e-9:
            message = (
                f"The curves are so rough that they are saved only to {error:.0e} of their size."
            )
            warnings.warn(message, VcmWarning, stacklevel=4)
    return {"basis": _basis_state(basis), "coefficients": coefficients}


def _basis_state(basis: Any) -> dict[str, Any]:
    state: dict[str, Any] = {"kind": _kind(BASES, basis)}
    for name in (item.name for item in fields(basis)) if is_dataclass(basis) else ():
        value = getattr(basis, name)
        state[name] = list(map(_basis_state, value)) if name == "parts" else value
    return state


def _basis(state: Mapping[str, Any]) -> Any:
    named = _named(BASES, state)
    settings = {k: tuple(v) if isinstance(v, list) else v for k, v in state.items() if k != "kind"}
    if "parts" in settings:
        settings["parts"] = tuple(map(_basis, settings["parts"]))
    return named(**settings) if isinstance(named, type) else named


def _curves(state: Mapping[str, Any], count: int | None = None) -> Curves:
    curves = Curves(_basis(state["basis"]), state["coefficients"])
    values = curves(np.array([0.0, 1.0]))
    if count not in (None, values.shape[1]) or not np.isfinite(values).all():
        raise ValueError("its curves do not match its terms, or are not finite")
    return curves


def _inference_state(model: SubjectModel, inference: Inference) -> dict[str, Any]:
    if isinstance(inference, CredibleBands):
        return {"kind": "posterior"}
    if _kind(INFERENCES, inference) is None:
        warnings.warn(
            f"A saved fit holds no code, so the bands of {model.method} are kept as a table, at "
            f"the levels {LEVELS}, with each term's p-value. Other tests and contrasts are not.",
            VcmWarning,
            stacklevel=4,
        )
        inference = BandTable.of(model.panel, inference)
    return {"kind": _kind(INFERENCES, inference), "state": inference.to_state()}  # type: ignore[attr-defined]
