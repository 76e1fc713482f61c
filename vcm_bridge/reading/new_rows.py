"""New rows to predict, read as a panel's own were. They need no response, and none is judged."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from vcm_bridge.arrays import Array
from vcm_bridge.errors import DataError, OptionError, VcmWarning, counted, listing, unknown
from vcm_bridge.families.support import whole
from vcm_bridge.notation.labels import level_key
from vcm_bridge.preparation.other_visits import Past
from vcm_bridge.preparation.recipe import Preparation
from vcm_bridge.preparation.syntax import Node, parse, with_constants
from vcm_bridge.preparation.variables import Variables
from vcm_bridge.reading.baselines import with_baselines
from vcm_bridge.reading.columns.computed import per_visit
from vcm_bridge.reading.columns.covariates import read_labels
from vcm_bridge.reading.columns.numerals import MISSING, read_numbers
from vcm_bridge.reading.columns.response_side import (
    left_side,
    response_columns,
    size_nodes,
    size_word,
)
from vcm_bridge.reading.columns.responses import RECODED_MARK, read_known_response
from vcm_bridge.reading.columns.spellings import uniformly_spelled
from vcm_bridge.reading.columns.value_labels import level_codes
from vcm_bridge.reading.files.formats import read_table
from vcm_bridge.reading.gaps import gaps_by_visit, without_gaps
from vcm_bridge.reading.kept_rows import kept_rows
from vcm_bridge.reading.lags import for_new_rows
from vcm_bridge.reading.long_layout import read_subject_table
from vcm_bridge.reading.model_columns import check_response
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.repeats import check_wide_rows
from vcm_bridge.reading.roles import settled_roles
from vcm_bridge.reading.table import CellTable
from vcm_bridge.reading.visits import KeptVisits, bare_visits, column_homes
from vcm_bridge.reading.wide.layout import looks_wide, melt

# These belong to one file or one choice of rows, so new rows do not inherit them.
_AFRESH = ("subject_table", "sheet", "encoding", "delimiter", "filter")
_MAY_DIFFER = (
    *("subject", "time", "response", "layout", "decimal", "date_order", "na_values", "missing"),
    *_AFRESH,
)


@dataclass(frozen=True, eq=False)
class Expected:
    """What a panel asks of new rows."""

    options: DataOptions  # that it was read with
    response_name: str  # after any transform
    terms: Sequence[str]
    preparation: Preparation | None
    joined: Sequence[str]  # variables that it can supply for its own subjects
    response_levels: Sequence[str] = ()
    time_unit: str | None = None
    past: Past | None = None  # its own rows, if a term takes values from other visits

    @property
    def calls(self) -> Mapping[str, Node]:
        return self.preparation.carried if self.preparation else {}

    @property
    def variables(self) -> list[str]:
        names = self.terms if self.preparation is None else self.preparation.names
        return [name for name in names if name != self.options.time]


def read_new_rows(
    source: Any, expected: Expected, given: Mapping[str, Any], history: Past | None
) -> KeptVisits:
    """The rows of a DataFrame or a file; `given` are options that differ from the panel's.

    Lags come from these rows and the `history`, and are NaN where neither has them.
    """
    options = _options(expected.options, given)
    if isinstance(source, pd.Series):
        source = source.to_frame().T.infer_objects()
    if not isinstance(source, pd.DataFrame | str | os.PathLike):
        raise DataError(f"New rows must be a DataFrame or a file, not {type(source).__name__}.")
    is_frame = isinstance(source, pd.DataFrame)
    table = CellTable.from_frame(source) if is_frame else read_table(source, options)
    if not table.n_rows:
        raise DataError("There are no rows to predict.")
    table, options = settled_roles(table, options)
    condition = None if options.filter is None else parse(options.filter, "filter")
    wanted = [*options.roles.values(), *options.id_columns, *expected.variables]
    wanted += options.group_columns
    wanted += [*response_columns(options, table.columns), *options.codes_by_column]
    wanted += [name for call in expected.calls.values() for name in call.names]
    table, subject_tables = _long_tables(
        table, options, [*wanted, *(with_constants(condition, ()).names if condition else ())]
    )
    present = {name for part in (table, *subject_tables) for name in part.columns}
    options = replace(options, cluster=options.cluster if options.cluster in present else None)
    options = _with_sizes_present(options, present)
    table = kept_rows(with_baselines(table, options), subject_tables, condition, options)
    check_wide_rows(table, subject_tables, options)
    homes = column_homes(table, subject_tables, options)
    # A missing response is no gap here, so it joins the visits only after the rule for gaps.
    visits = bare_visits(table, homes, options, expected.time_unit)
    recoded = getattr(source, "attrs", {}).get(RECODED_MARK) == options.response
    response = _response(visits, homes, expected, options, recoded)
    spare = _spare_terms(visits, homes, expected, options)
    visits, lags = _from_other_visits(visits, response, homes, expected, history, options)
    visits = _complete(_with_covariates(visits, homes, expected, options), expected, options)
    rows = visits.response.astype(int)
    visits = replace(visits, response=response[rows])
    values = {name: column[rows] for name, column in {**spare, **lags.values}.items()}
    values |= visits.variables.values
    check_response(visits, expected.response_name, options)
    for doubt in visits.table.doubts:
        warnings.warn(doubt, VcmWarning, stacklevel=4)
    levels = {**lags.levels, **visits.variables.levels}
    return replace(visits, variables=replace(visits.variables, values=values, levels=levels))


def _from_other_visits(
    visits: KeptVisits,
    response: Array,
    homes: Mapping[str, CellTable],
    expected: Expected,
    history: Past | None,
    options: DataOptions,
) -> tuple[KeptVisits, Variables]:
    """The visits with their past, and the lags that they do not give as `to_frame` does."""
    if expected.past is None or expected.preparation is None:
        return visits, visits.variables
    calls, named = expected.calls, replace(options, response=expected.options.response)
    values, past, doubts = for_new_rows(
        visits, response, homes, calls, expected.past, history, named
    )
    absent = [] if homes.keys() >= {*expected.terms} else [k for k in calls if k not in homes]
    needed = [k for name in absent if calls[name].value != "lag" for k in calls[name].names]
    if lacked := [name for name in needed if name not in homes]:
        raise DataError(f"The table to predict lacks {listing(lacked)}. Add those columns.")
    levels = {k: v for k, v in expected.preparation.levels.items() if k in absent}
    lags = replace(visits.variables, values={k: values[k] for k in absent}, levels=levels)
    return replace(visits, past=past).doubted(*doubts if absent else ()), lags


def _with_sizes_present(options: DataOptions, present: set[str]) -> DataOptions:
    """A mean needs its trials or its exposure. It does not depend on the weight."""
    for role, node in size_nodes(options, present).items():
        if not (absent := [name for name in node.names if name not in present]):
            continue
        if role == "weights":
            options = replace(options, weights=None)
        elif node.kind == "name":
            unit = "probabilities" if role == "trials" else "rates per unit of exposure"
            raise DataError(
                f"The table to predict lacks the {role}, {node.text!r}. Add that column; with 1 in "
                f"every row, the predictions are {unit}."
            )
        else:
            text = options.offset if role == "exposure" and options.offset else node.text
            raise DataError(
                f"The table to predict lacks {listing(absent)}, for the "
                f"{size_word(role, options)}, {text}. Add those columns."
            )
    return options


def _options(own: DataOptions, given: Mapping[str, Any]) -> DataOptions:
    given = {key: value for key, value in given.items() if value is not None}
    for key in given:
        if key not in _MAY_DIFFER:
            raise OptionError(unknown("option for new rows", key, _MAY_DIFFER))
    checked = DataOptions.from_mapping(given)
    if checked.missing == "ewma" != own.missing:
        raise OptionError(
            "The fit learnt no way to impute. Use missing='drop', or fit with 'ewma'."
        )
    changes = {key: getattr(checked, key) for key in (*given, *_AFRESH, "missing")}
    return replace(own, **changes)


def _long_tables(
    table: CellTable, options: DataOptions, wanted: Sequence[str]
) -> tuple[CellTable, list[CellTable]]:
    table, subject_tables = table.respelled(wanted), []
    if not table.columns.keys() & {options.subject_column, *options.subject}:
        ids = np.array([f"(row {row + 1})" for row in range(table.n_rows)], dtype=object)
        table = replace(table, columns={**table.columns, options.subject_column: ids})
    table = uniformly_spelled(table, options)
    if options.time not in table.columns and looks_wide(table, options):
        table, subjects = melt(table, replace(options, covariates=()), [*wanted, *options.exclude])
        table, subject_tables = table.respelled(wanted), [subjects]
    elif options.time not in table.columns:
        raise DataError(
            f"The table to predict lacks the time, {options.time!r}. Give it a row for each time "
            "to predict, with that column."
        )
    if options.subject_table is not None:
        subject_tables.append(read_subject_table(options, wanted))
    return table, subject_tables


def _with_covariates(
    visits: KeptVisits, homes: Mapping[str, CellTable], expected: Expected, options: DataOptions
) -> KeptVisits:
    names, factors = expected.variables, expected.preparation.levels if expected.preparation else {}
    if not homes.keys() >= {*names} and homes.keys() >= {*expected.terms}:
        names = list(dict.fromkeys([*expected.terms, *(name for name in names if name in homes)]))
    supplied = {*homes, *expected.joined, *expected.calls}
    if absent := [name for name in names if name not in supplied]:
        raise DataError(f"The table to predict lacks {listing(absent)}. Add those columns.")
    blank, values, levels, codes = visits.variables, {}, {}, {}
    for name in (name for name in names if name in homes):
        if name in factors:
            # Where the fit has a level such as "NA", that is text here too.
            home = homes[name]
            if any(level.lower() in MISSING for level in factors[name]):
                home = replace(home, marks_missing=True)
            column, labels = read_labels(home, name)
            _check_levels_survive(home, name, factors[name])
            levels[name], codes[name] = tuple(labels), level_codes(home, name)
        else:
            column = read_numbers(homes[name], name, options)
        held = name in options.time_invariant
        values[name] = blank.with_first_in_gaps(column) if held else blank.compact(column)
    return replace(visits, variables=replace(blank, values=values, levels=levels, codes=codes))


def _check_levels_survive(table: CellTable, name: str, levels: Sequence[str]) -> None:
    cells, keys = table.cells(name), [level_key(level) for level in levels]
    if len(set(keys)) < len(keys) and isinstance(cells, np.ndarray) and cells.dtype.kind == "f":
        lost = [
            k for k, key in zip(levels, keys, strict=True) if keys.count(key) > 1 and key in cells
        ]
        if lost:
            raise DataError(
                f"Column {name!r} holds numbers, which cannot tell the levels {listing(lost)} "
                "apart. Read it as text, or give the file's path."
            )


def _spare_terms(
    visits: KeptVisits, homes: Mapping[str, CellTable], expected: Expected, options: DataOptions
) -> dict[str, Array]:
    """(N,) terms that stand beside all their raw columns. They are only checked against those."""
    raw = {*expected.variables, options.time}
    names = [k for k in expected.terms if k in homes and k not in raw and homes.keys() >= raw]
    return {k: visits.variables.per_visit(read_numbers(homes[k], k, options)) for k in names}


def _complete(visits: KeptVisits, expected: Expected, options: DataOptions) -> KeptVisits:
    if options.missing == "drop":
        return without_gaps(visits, options)
    variables = visits.variables
    imputed = expected.preparation is not None and expected.preparation.impute
    needed = {options.time: variables.time, **({} if imputed else variables.values)}
    needed |= {name: visits.sizes[role] for role, name in options.sizes.items()}
    if gaps := gaps_by_visit(visits, needed):
        counts = counted({name: int(gap.sum()) for name, gap in gaps.items()})
        where = visits.table.place(np.flatnonzero(np.logical_or.reduce(list(gaps.values()))))
        raise DataError(
            f"The rows to predict have missing values: {counts}; see {where}. Fill them "
            "in, or leave those rows out."
        )
    # Within a subject gaps are filled from its other visits; here it has none to fill them from.
    empty = [k for k, v in variables.values.items() if np.isnan(variables.first_recorded(v)).any()]
    if empty:
        note = (
            f"Some subjects to predict have no value of {listing(empty)}, and get the mean, or the "
            "commonest level, of the fit's data."
        )
        warnings.warn(note, VcmWarning, stacklevel=5)
        return replace(visits, table=visits.table.noted(note))
    return visits


def _response(
    visits: KeptVisits,
    homes: Mapping[str, CellTable],
    expected: Expected,
    options: DataOptions,
    recoded: bool,
) -> Array:
    """On the model's scale, and NaN where there is none or its transform is not finite.

    `recoded` says that the rows come from `Panel.to_frame`, which has 0 and 1 for the levels.
    """
    left = left_side(expected.options, homes)
    if options.response in homes:  # perhaps under another name than the fit's
        home, name = homes[options.response], expected.options.response
        if left.kind == "name":
            values = read_known_response(home, options, expected.response_levels, recoded)
            return values if options.continuous else whole(values)
        homes = {**homes, name: home.renamed({options.response: name})}
    if left.kind != "name" and homes.keys() >= {*left.names}:
        values = per_visit(left, homes, visits.variables, options, "response")[0]
    elif expected.response_name in visits.table.columns:
        values = read_numbers(visits.table, expected.response_name, options)
    else:
        return np.full(visits.table.n_rows, np.nan)
    values = np.where(np.isfinite(values), values, np.nan)
    return values if options.continuous else whole(values)
