"""A posterior as JSON values and arrays, and back."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from vcm_bridge.inference.posterior.draws import BasisFunction, CurveDraws, ErrorDraws, Posterior
from vcm_bridge.model.curves import Curves

State = dict[str, Any]


def posterior_state(posterior: Posterior, curves_state: Callable[[Curves], State]) -> State:
    """Each basis is stored as curves, by `curves_state`."""

    def of_part(part: CurveDraws | ErrorDraws) -> State:
        state = {name: getattr(part, name) for name in part.__dataclass_fields__}
        for name in ("basis", "noise_trend"):
            if state.get(name) is not None:
                state[name] = curves_state(_as_curves(state[name]))
        return state

    plain = ("inclusion", "selected", "estimate", "seconds")
    named = [[name, values] for name, values in posterior.parameters.items()]
    return {
        "curves": [of_part(part) for part in posterior.parts],
        "errors": posterior.errors and of_part(posterior.errors),
        "averages": posterior.averages and of_part(posterior.averages),
        **{name: getattr(posterior, name) for name in plain},
        **({"parameters": named} if named else {}),
    }


def posterior_from(state: Mapping[str, Any], curves: Callable[[State], Curves]) -> Posterior:
    """The posterior that `posterior_state` described."""

    def fields(part: State) -> State:
        named = (name for name in ("basis", "noise_trend") if part.get(name))
        return part | {name: curves(part[name]) for name in named}

    parts = {
        "curves": tuple(CurveDraws(**fields(part)) for part in state["curves"]),
        "errors": state["errors"] and ErrorDraws(**fields(state["errors"])),
        "averages": state["averages"] and CurveDraws(**fields(state["averages"])),
        "parameters": dict(state.get("parameters", ())),
    }
    return Posterior(**{**state, **parts})


def one_chain(state: Mapping[str, Any]) -> State:
    """The state of a posterior, from an inference of the kind "draws", which has no chains."""
    basis = {"basis": {"kind": "grid-splines"}, "coefficients": state["functions"]}
    part = {"basis": basis, "coefficients": np.moveaxis(state["draws"], 2, 0)[None]}
    return {"curves": [part], "errors": None, "averages": None}


def _as_curves(basis: BasisFunction) -> Curves:
    if isinstance(basis, Curves):
        return basis
    return Curves(basis, np.eye(basis(np.array([0.5])).shape[1]))
