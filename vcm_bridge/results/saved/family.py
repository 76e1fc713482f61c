"""What a fit to a binary or count response stores beyond a Gaussian one."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from typing import Any

from vcm_bridge.model.curves import Curves
from vcm_bridge.model.effects import ErrorModel
from vcm_bridge.model.smearing import Smearing
from vcm_bridge.results.family_subjects import FamilyModel

State = dict[str, Any]


def family_state(model: FamilyModel, curves_state: Callable[[Curves], State]) -> State:
    errors = model.errors
    return {
        "given_subject": model.given_subject,
        "dispersion": errors.dispersion,
        "shift": errors.shift and curves_state(errors.shift),
        "scale": errors.scale,
        "smearing": model.smearing and asdict(model.smearing),
    }


def family_estimates(
    state: Mapping[str, Any], errors: ErrorModel, curves: Callable[[State], Curves]
) -> State:
    """The `errors` and the `smearing` of the model that `family_state` described."""
    shift = state["shift"] and curves(state["shift"])
    return {
        "errors": replace(
            errors, dispersion=state["dispersion"], shift=shift, scale=state["scale"]
        ),
        "smearing": state["smearing"] and Smearing(**state["smearing"]),
    }
