"""A posterior as JSON values and arrays, and back."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from vcm_bridge.inference.posterior.curve_draws import (
    BasisFunction,
    CurveDraws,
    Part,
    RareCurveDraws,
)
from vcm_bridge.inference.posterior.draws import ErrorDraws, GroupDraws, Posterior
from vcm_bridge.model.curves import Curves

State = dict[str, Any]


def posterior_state(posterior: Posterior, curves_state: Callable[[Curves], State]) -> State:
    """Each basis is stored as curves, by `curves_state`."""

    def of_part(part: Part | ErrorDraws | GroupDraws) -> State:
        state = {name: getattr(part, name) for name in part.__dataclass_fields__}
        for name in ("basis", "noise_trend"):
            if state.get(name) is not None:
                state[name] = curves_state(as_curves(state[name]))
        if isinstance(part, RareCurveDraws):
            matrix = part.matrix
            state["matrix"] = [matrix.data, matrix.indices, matrix.indptr]
            state["shape"] = list(part.shape)
        return state

    plain = ("inclusion", "selected", "estimate", "seconds")
    named = [[name, values] for name, values in posterior.parameters.items()]
    return {
        "curves": [of_part(part) for part in posterior.parts],
        "errors": posterior.errors and of_part(posterior.errors),
        "averages": [of_part(part) for part in posterior.average_parts],
        "groups": [of_part(one) for one in posterior.groups],
        **{name: getattr(posterior, name) for name in plain},
        **({"parameters": named} if named else {}),
    }


def posterior_from(state: Mapping[str, Any], curves: Callable[[State], Curves]) -> Posterior:
    """The posterior that `posterior_state` described."""

    def fields(part: State) -> State:
        named = (name for name in ("basis", "noise_trend") if part.get(name))
        return part | {name: curves(part[name]) for name in named}

    def part_from(given: State) -> Part:
        own = fields(given)
        if "matrix" not in own:
            return CurveDraws(**own)
        data, rows, starts = own["matrix"]
        matrix = sparse.csc_array(
            (data, rows, starts), (int(np.prod(own["shape"])), len(starts) - 1)
        )
        matrix.check_format()
        return RareCurveDraws(own["basis"], matrix, tuple(own["shape"]))

    averages = state["averages"] or []
    if isinstance(averages, Mapping):  # format version 1 has one part
        averages = [averages]
    parts = {
        "curves": tuple(map(part_from, state["curves"])),
        "errors": state["errors"] and ErrorDraws(**fields(state["errors"])),
        "averages": tuple(map(part_from, averages)) or None,
        "groups": tuple(GroupDraws(**fields(one)) for one in state.get("groups", ())),
        "parameters": dict(state.get("parameters", ())),
    }
    return Posterior(**{**state, **parts})


def one_chain(state: Mapping[str, Any]) -> State:
    """The state of a posterior, from an inference of the kind "draws", which has no chains."""
    basis = {"basis": {"kind": "grid-splines"}, "coefficients": state["functions"]}
    part = {"basis": basis, "coefficients": np.moveaxis(state["draws"], 2, 0)[None]}
    return {"curves": [part], "errors": None, "averages": None}


def as_curves(basis: BasisFunction) -> Curves:
    """A curve for each function."""
    if isinstance(basis, Curves):
        return basis
    return Curves(basis, np.eye(basis(np.array([0.5])).shape[1]))
