"""Reading what lag(), since() and until() take from a subject's other visits."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from vcm_bridge.arrays import Array, BoolArray, IntArray
from vcm_bridge.errors import DataError, listing
from vcm_bridge.notation.ids import match_ids
from vcm_bridge.notation.labels import label
from vcm_bridge.preparation.levels import as_levels
from vcm_bridge.preparation.other_visits import Past, carried, common_schedule, lacking, switches
from vcm_bridge.preparation.syntax import Node
from vcm_bridge.preparation.variables import Variables
from vcm_bridge.reading.columns.computed import per_visit
from vcm_bridge.reading.columns.covariates import read_covariate, read_labels
from vcm_bridge.reading.columns.response_side import left_side
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.table import CellTable
from vcm_bridge.reading.visits import KeptVisits


def with_other_visits(
    visits: KeptVisits,
    homes: Mapping[str, CellTable],
    calls: Mapping[str, Node],
    options: DataOptions,
) -> KeptVisits:
    """With a variable for each call, and without the visits that lack a lag."""
    own = _arguments(visits, visits.response, homes, calls, options, None)
    past = Past(tuple(visits.ids), own, common_schedule(own))
    visits = visits.doubted(*_switch_doubts(past, calls, visits.table))
    values = {k: carried(call, own, None, np.array(past.schedule)) for k, call in calls.items()}
    lagged = {name: call.parts[0].text for name, call in calls.items() if call.value == "lag"}
    variables = replace(
        visits.variables,
        values={**visits.variables.values, **values},
        levels={
            **visits.variables.levels,
            **{name: own.levels[text] for name, text in lagged.items() if text in own.levels},
        },
    )
    columns = {k: v for k, v in own.values.items() if k in homes and k not in own.levels}
    visits = replace(visits, variables=variables, past=past, sources={**columns, **visits.sources})
    # A value imputed from the visits on both sides would hold the future.
    needed = values if options.missing == "ewma" else {name: values[name] for name in lagged}
    lost = lacking(needed, len(own.time)) & ~np.isnan(own.time)
    if lost.all():
        raise DataError(
            f"No visit has {listing(needed)}: no subject has the earlier visit that it needs. "
            "Check the columns of subjects and times, or use a shorter lag."
        )
    return visits.take(np.flatnonzero(~lost), *_notes(past, lost, needed))


def for_new_rows(
    visits: KeptVisits,
    response: Array,
    homes: Mapping[str, CellTable],
    calls: Mapping[str, Node],
    fitted: Past,
    history: Past | None,
    options: DataOptions,
) -> tuple[dict[str, Array], Past, list[str]]:
    """(N,) each call's values, from the new rows and the `history`; the rows; and any warnings.

    A factor's values are places among the levels of the `fitted` rows.
    """
    own = _arguments(visits, response, homes, calls, options, fitted.visits.levels)
    past, earlier = Past(tuple(visits.ids), own, fitted.schedule), None
    if history is not None and history.visits.values.keys() >= own.values.keys():
        place = match_ids(history.subjects, visits.ids)[history.visits.subject_index]
        values = {k: _coded(history.visits, k, own.levels)[place >= 0] for k in own.values}
        earlier = Variables(place[place >= 0], history.visits.time[place >= 0], values)
    doubts = list(_switch_doubts(past, calls, visits.table, earlier))
    if own.tied and not fitted.visits.tied and len(np.unique(own.time)) > 1:
        doubts.append(
            "A subject has several rows at one time, so its later rows take their mean in "
            f"{listing(calls)}. If they are scenarios, give each an id of its own."
        )
    schedule = np.array(fitted.schedule)
    return {k: carried(call, own, earlier, schedule) for k, call in calls.items()}, past, doubts


def _arguments(
    visits: KeptVisits,
    response: Array,
    homes: Mapping[str, CellTable],
    calls: Mapping[str, Node],
    options: DataOptions,
    known_levels: Mapping[str, tuple[str, ...]] | None,
) -> Variables:
    """(N,) values of the calls' arguments. New rows come with `known_levels`, and may lack some."""
    blank, values, levels = visits.variables, {}, dict(known_levels or {})
    given = {left_side(options, homes).text: response, options.time: blank.time}
    for node in dict.fromkeys(call.parts[0] for call in calls.values()):
        name = node.text
        if name in given:
            column = given[name]
        elif not homes.keys() >= {*node.names}:
            column = np.full(len(blank.time), np.nan)
        elif node.kind == "name" and known_levels is None:
            column, found = read_covariate(homes[name], name, options, len(visits.ids))
            levels |= {} if found is None else {name: found}
        elif name in levels:
            codes, texts = read_labels(homes[name], name)
            read = replace(blank, values={name: codes}, levels={name: tuple(texts)})
            column = _coded(read, name, levels)
        else:
            column = per_visit(node, homes, blank, options, "formula")[0]
        values[name] = blank.per_visit(column)
    return Variables(blank.subject_index, blank.time, values, levels)


def _coded(visits: Variables, name: str, levels: Mapping[str, tuple[str, ...]]) -> Array:
    same = visits.levels.get(name) == levels.get(name) or name not in levels
    return visits.values[name] if same else as_levels(visits, name, levels[name], {})


def _switch_doubts(
    past: Past, calls: Mapping[str, Node], table: CellTable, earlier: Variables | None = None
) -> Iterator[str]:
    """Refuse what is no switch, and warn of switches that were not seen."""
    for call in (call for call in calls.values() if call.value != "lag"):
        name = call.parts[0].text
        values = past.visits.values[name]
        if len(odd := np.flatnonzero(~np.isnan(values) & ~np.isin(values, (0, 1)))):
            raise DataError(
                f"{call.text} needs a column of 0 and 1, or a factor of two levels, and {name!r} "
                f"has other values in {table.place(odd)}. Write a condition, as "
                f"{call.value}(dose > 0)."
            )
        back, unseen = switches(past.visits, name)
        if len(back):
            raise DataError(
                f"{call.text} needs a covariate that stays on, and {name!r} switches back in "
                f"{_who(past, back)}. For a treatment that comes and goes, write {name} + "
                f"lag({name}); for the time since its first start, make a column that stays 1."
            )
        if earlier is not None:
            unseen = np.setdiff1d(unseen, earlier.subject_index)
        if len(unseen) and call.value == "since":
            yield (
                f"{name!r} is on at the first visit of {_who(past, unseen)}, so {call.text} counts "
                "their time from that visit. If they switched before it, give their earlier "
                "visits, or filter them out."
            )


def _who(past: Past, subjects: IntArray) -> str:
    return listing(sorted(label(past.subjects[i]) for i in subjects), most=4)


def _notes(past: Past, lost: BoolArray, names: Mapping[str, Array]) -> Iterator[str]:
    if lost.any():
        rule = (
            "The visits follow a common schedule, so one that was missed gives no lag."
            if past.schedule
            else "The visits follow no common schedule, so a lag counts the subject's own visits."
        )
        n_gone = len(past.subjects) - len(np.unique(past.visits.subject_index[~lost]))
        gone = f", and with them {n_gone:,} subjects" * bool(n_gone)
        yield (
            f"Left out {lost.sum():,} of {len(lost):,} visits that have no {listing(names)}{gone}: "
            f"there was no earlier visit, or it lacked the value. {rule}"
        )
