"""A panel as JSON values and arrays of numbers, which a saved fit holds."""

from collections.abc import Hashable, Mapping
from dataclasses import astuple, fields
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from vcm_bridge.arrays import Array
from vcm_bridge.errors import DataError
from vcm_bridge.families.names import FAMILIES, SIZES
from vcm_bridge.panel.contents import PanelContents, stack
from vcm_bridge.panel.grouping import Grouping
from vcm_bridge.panel.time_map import TimeMap
from vcm_bridge.preparation.margins import margin_from, margin_state
from vcm_bridge.preparation.other_visits import Past
from vcm_bridge.preparation.recipe import Preparation, over_visits
from vcm_bridge.preparation.syntax import Node
from vcm_bridge.preparation.variables import Variables
from vcm_bridge.reading.options import DataOptions

_ARRAYS = ("subject_index", "time", "response", "x", "z", "rows", "cluster_index")
_SCALARS = ("subject_name", "time_name", "response_name", "cluster_name", "dated")
_TEXTS = ("x_names", "z_names", "notes", "joined")
_IDS = ("subjects", "cluster_ids")


def panel_state(panel: PanelContents) -> dict[str, Any]:
    """Arrays stand in dicts only, never in lists."""
    return {
        **{name: getattr(panel, name) for name in (*_ARRAYS, *_SCALARS)},
        **{name: list(getattr(panel, name)) for name in _TEXTS},
        **{name: [_id_state(one) for one in getattr(panel, name)] for name in _IDS},
        "time_map": list(astuple(panel.time_map)),
        "steps": [list(step) for step in panel.steps],
        "options": panel.options and _options_state(panel.options),
        "preparation": panel.preparation and _preparation_state(panel.preparation),
        "variables": panel.variables and _variables_state(panel.variables),
        "family": panel.family,
        "response_levels": list(panel.response_levels),
        "weight_unit": panel.weight_unit,
        "past": panel.past and _past_state(panel.past),
        "groupings": {str(k): _grouping_state(one) for k, one in enumerate(panel.groupings)},
        **panel.sizes,
    }


def panel_fields(state: Mapping[str, Any]) -> dict[str, Any]:
    """The constructor's arguments, from what `panel_state` gave."""
    try:
        found = {
            **{name: state[name] for name in (*_ARRAYS, *_SCALARS)},
            **{name: tuple(state[name]) for name in _TEXTS},
            **{name: tuple(map(_id, state[name])) for name in _IDS},
            "time_map": TimeMap(*map(float, state["time_map"])),
            "steps": tuple(map(tuple, state["steps"])),
            "options": state["options"] and DataOptions.from_mapping(state["options"]),
            "preparation": state["preparation"] and _preparation(state["preparation"]),
            "variables": state["variables"] and _variables(state),
            "family": state.get("family", "gaussian"),
            "response_levels": tuple(state.get("response_levels", ())),
            "weight_unit": _weight_unit(state),
            "past": state.get("past") and _past(state["past"]),
            "groupings": _groupings(state.get("groupings", {})),
            **{role: state.get(role) for role in SIZES},
        }
        _check_shapes(PanelContents(**found))
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise DataError(
            f"The stored panel is damaged ({type(error).__name__}: {error}). Save it again."
        ) from error
    return found


def _weight_unit(state: Mapping[str, Any]) -> float | None:
    """Binary and count fits that were stored without one took their weights as they were given."""
    as_given = "weights" in state and state.get("family", "gaussian") != "gaussian"
    unit = state.get("weight_unit", 1.0 if as_given else None)
    return None if unit is None else float(unit)


def _check_shapes(panel: PanelContents) -> None:
    n, n_visits = panel.n_subjects, panel.n_visits
    shapes = dict.fromkeys(("subject_index", "time", "response", "rows", *panel.sizes), (n_visits,))
    matrices = {"x": (n, len(panel.x_names)), "z": (n_visits, len(panel.z_names))}
    for name, shape in {**shapes, **matrices, "clusters": (n,)}.items():
        if getattr(panel, name).shape != shape:
            raise ValueError(f"{name} should have the shape {shape}")
    if any(len(one.index) != n_visits for one in panel.groupings):
        raise ValueError(f"each grouping should have {n_visits} visits")
    if panel.family not in FAMILIES:
        raise ValueError(f"there is no family {panel.family!r}")
    if not np.array_equal(np.sort(panel.rows), np.arange(n_visits)):
        raise ValueError("rows should number the visits")
    if not np.array_equal(np.unique(panel.subject_index), np.arange(n)):
        raise ValueError("the visits do not belong to its subjects")


def _id_state(value: Hashable) -> Any:
    if isinstance(value, datetime | np.datetime64):
        return {"date": pd.Timestamp(value).isoformat()}
    if isinstance(value, tuple):
        return [_id_state(part) for part in value]
    plain = value.item() if isinstance(value, np.generic) else value
    return plain if isinstance(plain, int | float | str) else str(plain)


def _id(state: Any) -> Any:
    if isinstance(state, Mapping):
        return pd.Timestamp(state["date"])
    return tuple(map(_id, state)) if isinstance(state, list) else state


def _grouping_state(one: Grouping) -> dict[str, Any]:
    named = {"name": one.name, "curve": one.curve, "columns": list(one.columns)}
    return {**named, "index": one.index, "ids": [_id_state(key) for key in one.ids]}


def _groupings(state: Mapping[str, Any]) -> tuple[Grouping, ...]:
    each = (state[str(k)] for k in range(len(state)))
    return tuple(Grouping(**{**one, "ids": tuple(map(_id, one["ids"]))}) for one in each)


def _options_state(options: DataOptions) -> dict[str, Any]:
    values = ((item, getattr(options, item.name)) for item in fields(options))
    return {
        item.name: list(v) if isinstance(v, tuple) else v for item, v in values if v != item.default
    }


def _node_state(node: Node) -> list[Any]:
    return [node.kind, node.value, [_node_state(part) for part in node.parts], node.text]


def _node(state: list[Any]) -> Node:
    kind, value, parts, text = state
    return Node(kind, value, tuple(map(_node, parts)), text)


def _preparation_state(preparation: Preparation) -> dict[str, Any]:
    learnt = preparation.learnt.items()
    return {
        "terms": [[_node_state(node) for node in term] for term in preparation.terms],
        **_levels_state(preparation),
        "standardize": preparation.standardize,
        "impute": preparation.impute,
        "half_life": preparation.half_life,
        "held": sorted(preparation.held),
        "full": [
            [k, j]
            for k, term in enumerate(preparation.terms)
            for j, node in enumerate(term)
            if (term, node) in preparation.full
        ],
        "moments": [[_node_state(k), *v] for k, v in learnt if isinstance(k, Node)],
        "typical": [[k[1], v] for k, v in learnt if isinstance(k, tuple)],
        "margins": [[_node_state(k), margin_state(v)] for k, v in preparation.margins.items()],
        "carried": [_node_state(call) for call in preparation.carried.values()],
        "learnt_half_life": preparation.learnt.get("half_life"),
    }


def _preparation(state: Mapping[str, Any]) -> Preparation:
    learnt: dict[object, Any] = {_node(node): (mean, sd) for node, mean, sd in state["moments"]}
    learnt |= {("typical", name): value for name, value in state["typical"]}
    if state["learnt_half_life"] is not None:
        learnt["half_life"] = state["learnt_half_life"]
    terms = tuple(tuple(map(_node, term)) for term in state["terms"])
    if "full" in state:
        full = frozenset((terms[k], terms[k][j]) for k, j in state["full"])
    else:
        # Before the coding was stored, a factor kept its reference level unless the rest of the
        # term was a term too, and scale() shared its moments with `standardize`.
        known, factors = {frozenset(term) for term in (*terms, ())}, dict(state["levels"])
        full = frozenset(
            (term, node)
            for term in terms
            for node in term
            if node.kind == "name"
            and node.value in factors
            and frozenset(term) - {node} not in known
        )
        learnt |= {over_visits(k): v for k, v in learnt.items() if isinstance(k, Node)}
    return Preparation(
        terms,
        **_levels(state),
        standardize=state["standardize"],
        impute=state["impute"],
        half_life=state["half_life"],
        held=frozenset(state["held"]),
        full=full,
        learnt=learnt,
        margins={_node(node): margin_from(own) for node, own in state.get("margins", ())},
        carried={call.text: call for call in map(_node, state.get("carried", ()))},
    )


def _past_state(past: Past) -> dict[str, Any]:
    return {
        "subjects": [_id_state(one) for one in past.subjects],
        "subject_index": past.visits.subject_index,
        "time": past.visits.time,
        "variables": _variables_state(past.visits),
        "schedule": list(past.schedule),
    }


def _past(state: Mapping[str, Any]) -> Past:
    subjects, schedule = map(_id, state["subjects"]), map(float, state["schedule"])
    return Past(tuple(subjects), _variables(state), tuple(schedule))


def _levels_state(owner: Preparation | Variables) -> dict[str, Any]:
    """As lists, so that no name of the user's becomes a key."""
    return {
        "levels": [[name, list(levels)] for name, levels in owner.levels.items()],
        "codes": [[name, list(map(list, codes.items()))] for name, codes in owner.codes.items()],
    }


def _levels(state: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "levels": {name: tuple(levels) for name, levels in state["levels"]},
        "codes": {name: dict(codes) for name, codes in state["codes"]},
    }


def _variables_state(variables: Variables) -> dict[str, Any]:
    state = _levels_state(variables)
    n_visits, values = len(variables.time), variables.values
    for kind, size in (("by_visit", n_visits), ("by_subject", len(variables.first_visits))):
        names = [k for k, v in values.items() if (len(v) == n_visits) == (kind == "by_visit")]
        state[kind] = {"names": names, "values": stack([values[name] for name in names], size)}
    return state


def _variables(panel: Mapping[str, Any]) -> Variables:
    state = panel["variables"]
    values: dict[str, Array] = {}
    for kind, size in (("by_visit", len(panel["time"])), ("by_subject", len(panel["subjects"]))):
        if len((part := state[kind])["values"]) != size:
            raise ValueError(f"the variables {kind.replace('_', ' ')} should have {size} rows")
        values |= dict(zip(part["names"], np.array(part["values"], dtype=float).T, strict=True))
    subject_index, time = np.array(panel["subject_index"]), np.array(panel["time"])
    return Variables(subject_index, time, values, **_levels(state))
