"""Other rows as a fit to a panel must see them: with its terms, levels and scaling."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from vcm_bridge.arrays import Array, BoolArray, IntArray
from vcm_bridge.errors import DataError, VcmWarning, listing
from vcm_bridge.families.support import check_support
from vcm_bridge.notation.ids import match_ids
from vcm_bridge.panel.contents import SCALING_MARK, PanelContents, stack
from vcm_bridge.panel.given_groups import cluster_fields, group_columns, groupings_for
from vcm_bridge.panel.given_terms import new_terms
from vcm_bridge.preparation.levels import as_numbers
from vcm_bridge.preparation.other_visits import Past, lacking
from vcm_bridge.preparation.variables import Variables
from vcm_bridge.reading.columns.response_side import size_word, with_groups_alone
from vcm_bridge.reading.columns.responses import is_reversed
from vcm_bridge.reading.new_rows import Expected, read_new_rows
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.remarks.notes import TIME_UNIT
from vcm_bridge.reading.visits import KeptVisits

AnyPanel = TypeVar("AnyPanel", bound=PanelContents)
_MIXED_TIMES = "One panel's times are dates and the other's numbers. Use one kind."


def aligned(model: PanelContents, other: AnyPanel) -> AnyPanel:
    """`other` with the terms of `model`, made from the columns that it was read with."""
    if other.dated != model.dated:
        raise DataError(_MIXED_TIMES)
    other = _in_family(model, other)
    if model.groupings and [g.name for g in other.groupings] != [g.name for g in model.groupings]:
        columns_of_groups = group_columns(other)
        if other.cluster_name and other.cluster_index is not None:
            by_visit = other.cluster_index[other.subject_index]
            columns_of_groups.setdefault(other.cluster_name, (by_visit, other.cluster_ids))
        other = replace(other, groupings=groupings_for(model, other, columns_of_groups))
    if other.preparation is model.preparation:
        return other
    variables = other.variables or terms_as_variables(other)
    if model.preparation is not None:
        if (
            other.variables
            and other.preparation
            and other.preparation.terms is model.preparation.terms
        ):
            # Another part of the same panel, whose variables are known to be raw.
            return with_columns(other, model, model.preparation.apply(variables), variables)
        return _with_variables(other, model, variables)
    # The model's terms are plain columns, and a fit needs only those that it selected.
    columns = dict(terms_as_variables(other).values)
    if other.preparation and other.variables:
        variables = other.preparation.filled(variables)
        if other.preparation.standardize:
            columns = replace(
                other.preparation, standardize=False, learnt=dict(other.preparation.learnt)
            ).apply(other.variables)
        columns |= {k: as_numbers(variables, k) for k in model.terms[1:] if k in variables.values}
    return with_columns(other, model, columns, None)


def prepared(
    model: AnyPanel, source: object, given: Mapping[str, Any], history: Past | None
) -> AnyPanel:
    """The rows of a DataFrame or a file, read and prepared as those of `model` were.

    Those whose lags neither they nor the `history` give are left out, and marked in `kept`.
    """
    visits, lags, kept = _read(model, source, given, history)
    if kept.all():
        return _as_panel(model, visits, source)
    lack = (
        f"{listing(name for name in lags if np.isnan(lags[name]).any())}: the subject's earlier "
        "visit is neither among them nor in the history"
    )
    if not kept.any():
        raise DataError(f"No row to predict has {lack}. Add it, with the subject's id.")
    warnings.warn(
        f"{(~kept).sum():,} of the {len(kept):,} rows to predict have no {lack}. They get no "
        "prediction.",
        VcmWarning,
        stacklevel=4,
    )
    return replace(_as_panel(model, visits.take(np.flatnonzero(kept)), source), kept=kept)


def prepared_history(
    model: AnyPanel, source: object, given: Mapping[str, Any]
) -> tuple[AnyPanel | None, Past | None]:
    """Earlier rows: those that have their lags, if any do, and all as a source of later lags."""
    visits, _, kept = _read(model, source, given, None)
    past = None if SCALING_MARK in getattr(source, "attrs", {}) else visits.past
    if not kept.any():
        return None, past
    return _as_panel(model, visits.take(np.flatnonzero(kept)), source), past


def _read(
    model: PanelContents, source: object, given: Mapping[str, Any], history: Past | None
) -> tuple[KeptVisits, dict[str, Array], BoolArray]:
    """The visits, (N,) their variables from other visits, and (N,) whether they have them all."""
    expected = _expected(model)
    visits = read_new_rows(source, expected, given, history)
    if visits.dated != model.dated:
        raise DataError(_MIXED_TIMES)
    variables = visits.variables
    lags = {k: variables.per_visit(v) for k, v in variables.values.items() if k in expected.calls}
    return visits, lags, ~lacking(lags, len(variables.time))


def _as_panel(model: AnyPanel, visits: KeptVisits, source: object) -> AnyPanel:
    rows = np.lexsort((visits.variables.time, visits.variables.subject_index))
    visits = visits.take(rows)
    variables, known = visits.variables, match_ids(visits.ids, model.subjects)
    clusters = None if visits.clusters is None else pd.factorize(visits.clusters)
    bare = replace(
        model,
        subjects=tuple(
            k if i < 0 else model.subjects[i] for k, i in zip(visits.ids, known, strict=True)
        ),
        subject_index=variables.subject_index,
        time=variables.time,
        response=visits.response,
        trials=visits.sizes.get("trials"),
        exposure=visits.sizes.get("exposure"),
        weights=visits.sizes.get("weights"),
        weight_unit=model.average_weight,
        rows=rows,
        past=visits.past,
        kept=None,
        truth=None,
        notes=visits.table.notes,
        cluster_index=clusters and clusters[0],
        cluster_ids=tuple(clusters[1]) if clusters else (),
        cluster_name=model.cluster_name if clusters else None,
    )
    bare = replace(bare, groupings=groupings_for(model, bare, visits.groups))
    if _clustered_by_groups(model):
        outer = [one for one in bare.groupings if one.name == model.cluster_name]
        bare = replace(bare, **cluster_fields(outer, bare.subject_index))
    if not set(model.terms[1:]) <= variables.values.keys():
        variables = _with_joined(variables, model, visits.ids, known)
    if model.preparation is None:
        return with_columns(bare, model, variables.values, None)
    mark = getattr(source, "attrs", {}).get(SCALING_MARK)
    return _with_variables(bare, model, variables, mark == model.preparation.scaling_mark)


def with_columns(
    panel: AnyPanel, model: PanelContents, columns: Mapping[str, Array], variables: Variables | None
) -> AnyPanel:
    """The panel's visits with those terms of `model` that are among `columns`."""
    names = [name for name in model.terms[1:] if name in columns]
    if broken := [name for name in names if not np.isfinite(columns[name]).all()]:
        raise DataError(f"{listing(broken)} is not finite at every visit to predict.")
    visits = Variables(panel.subject_index, panel.time, {})
    x_names = dict.fromkeys(
        k for k in model.x_names if k in columns and not visits.varies(columns[k])
    )
    z_names = tuple(name for name in names if name not in x_names)
    return replace(
        panel,
        x=stack([visits.per_subject(columns[name]) for name in x_names], panel.n_subjects),
        z=stack([visits.per_visit(columns[name]) for name in z_names], panel.n_visits),
        x_names=tuple(x_names),
        z_names=z_names,
        preparation=model.preparation,
        variables=variables,
    )


def _in_family(model: PanelContents, other: AnyPanel) -> AnyPanel:
    """`other` with the family of `model`, its unit of weight, and the same level counting as 1."""
    for role in ("trials", "exposure"):
        if role in model.sizes and role not in other.sizes:
            given = ", ".join(f"{k.lower()}={text!r}" for k, text in model.sizes_as_given.items())
            raise DataError(
                f"The panel to predict has no {size_word(role, model.options or DataOptions())}, "
                f"and the fit's has. Read it with family={model.family!r} and {given}."
            )
    if other.weights is not None and other.average_weight != model.average_weight:
        other = replace(other, weight_unit=model.average_weight)
    if _count_otherwise(model.response_levels, other.response_levels):
        other = replace(other, response=1 - other.response, response_levels=model.response_levels)
    if other.family == model.family:
        return other
    names = {"response": other.response_name, **other.size_names}
    check_support(model.family, other.response, other.sizes, names, lambda _: "the new panel")
    return replace(other, family=model.family)


def _count_otherwise(own: tuple[str, ...], other: tuple[str, ...]) -> bool:
    """Whether two responses have the same levels the other way round. Plain numbers have none."""
    if own and other:
        return own == other[::-1]
    return is_reversed(own or other)


def terms_as_variables(panel: PanelContents) -> Variables:
    """For a panel whose terms are the columns as they were given."""
    values = dict(zip(panel.terms[1:], (*panel.x.T, *panel.z.T), strict=True))
    return Variables(panel.subject_index, panel.time, values)


def _expected(model: PanelContents) -> Expected:
    roles = {"subject": model.subject_name, "time": model.time_name, **model.size_names}
    roles["family"] = model.family
    options = model.options or DataOptions.from_mapping({**roles, "response": model.response_name})
    if options.formula or model.groupings:
        options = with_groups_alone([one.columns for one in model.groupings], options)
    return Expected(
        replace(options, cluster=None if _clustered_by_groups(model) else model.cluster_name),
        model.response_name,
        model.terms[1:],
        model.preparation,
        model.joined,
        model.response_levels,
        dict(model.steps).get(TIME_UNIT),
        model.past,
    )


def _clustered_by_groups(model: PanelContents) -> bool:
    return any(one.name == model.cluster_name for one in model.groupings)


def _with_joined(
    variables: Variables, model: PanelContents, ids: Sequence[Hashable], known: IntArray
) -> Variables:
    """The model's own subjects need not be given their table of subjects again."""
    absent = [name for name in model.joined if name not in variables.values]
    if absent and (known < 0).any():
        raise DataError(
            f"The rows to predict lack {listing(absent)} for the new subjects "
            f"{listing(ids[i] for i in np.flatnonzero(known < 0).tolist())}. Add those columns."
        )
    own = model.variables or terms_as_variables(model)
    values = {name: own.per_subject(own.values[name])[known] for name in absent}
    levels = {name: own.levels[name] for name in absent if name in own.levels}
    return replace(
        variables, values={**variables.values, **values}, levels={**variables.levels, **levels}
    )


def _with_variables(
    panel: AnyPanel, model: PanelContents, variables: Variables, marked: bool = False
) -> AnyPanel:
    variables = replace(variables, values={model.time_name: panel.time, **variables.values})
    return with_columns(panel, model, *new_terms(model, variables, marked))
