"""From a row per subject and a column per time, a table of visits and one of subjects."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from vcm_bridge.errors import DataError, listing
from vcm_bridge.notation.dates import moments
from vcm_bridge.notation.elapsed import restarts_a_cycle
from vcm_bridge.notation.labels import loosely
from vcm_bridge.notation.short_years import across_2000
from vcm_bridge.reading.columns.missing_codes import without_codes
from vcm_bridge.reading.columns.numerals import blank_cells
from vcm_bridge.reading.columns.times import Times, dated_times
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.table import Cells, CellTable, as_text
from vcm_bridge.reading.wide.names import TimedName, by_stem, time_last
from vcm_bridge.reading.wide.series import (
    Series,
    covariate_series,
    in_another_unit,
    matrix_series,
    may_be_a_time,
    named_series,
    names_an_occasion,
    resembles,
    response_names,
    varying_matrices,
)


def looks_wide(table: CellTable, options: DataOptions) -> bool:
    """Whether the response seems to have a column per time."""
    return options.response in table.matrices or bool(
        response_names(_groups(table, options.id_columns, options.response), options.response)
    )


def melt(
    table: CellTable, options: DataOptions, listed: Collection[str], mentioned: Collection[str] = ()
) -> tuple[CellTable, CellTable]:
    """The visits and the subjects.

    A column that an option has `listed` is in no series. One that the formula or the filter has
    `mentioned` can be used by its own name as well. Naming a series makes it one.
    """
    table.cells(options.subject_column)
    groups = _groups(table, {*listed, *options.id_columns}, options.response)
    named = {*listed, *mentioned, *options.id_columns}
    response = _response(table, groups, options)
    varying, lookalikes = covariate_series(groups, response, named, options)
    measured = [response, *varying_matrices(table, response, options), *varying]
    melted = {name for series in measured for name in series.columns}
    rest = replace(
        table,
        columns={
            name: cells
            for name, cells in table.columns.items()
            if name not in melted or name in named
        },
        unclear={**dict.fromkeys(melted & named, ""), **table.unclear},
        matrices={k: parts for k, parts in table.matrices.items() if not melted & parts.keys()},
        notes=(),
        wide_rest=True,
    )
    visits = _visits(table, measured, options).noted(*_notes(measured))
    if options.covariates is not None or (
        options.formula and not re.search(r"(?<![\w.])\.(?![\w.])", options.formula)
    ):
        return _with_strays(visits, rest, response, named, used=False), rest
    rest, left_out = _without_other_curves(rest, named, options)
    visits = visits.noted(*_lookalike_notes(lookalikes, rest, named)).doubted(*left_out)
    return _with_strays(visits, rest, response, named, used=True), rest


def _groups(table: CellTable, named: Collection[str], response: str) -> list[list[TimedName]]:
    skipped = {*named, *(name for parts in table.matrices.values() for name in parts)}
    columns = [name for name in table.data_columns if name not in skipped]
    groups = by_stem((name, name) for name in columns)
    usual = response_names(groups, response)
    # R puts an X before a name that starts with its time, as in X0_x.
    after_time = usual and usual[0].stem == "X" and usual[0].unit
    if usual and loosely(usual[0].stem).startswith(loosely(response)) and not after_time:
        return groups
    respelt = time_last(columns, response)
    return by_stem((name, respelt.get(name, name)) for name in columns) if respelt else groups


def _response(table: CellTable, groups: Sequence[list[TimedName]], options: DataOptions) -> Series:
    name = options.response
    if name in table.matrices:
        parts = {k: part for k, part in table.matrices[name].items() if k not in options.exclude}
        return matrix_series(name, parts, options)
    if names := response_names(groups, name):
        return named_series(name, names, options)
    stems = [*table.matrices, *(g[0].stem for g in sorted(groups, key=len)[::-1] if len(g) > 1)]
    choices = (
        f" For a series that is there, set response to {listing(stems, most=5)}." if stems else ""
    )
    raise DataError(
        f"The wide layout needs a column per time, named like '{name}_1' and '{name}_2', or by "
        f"the times alone. Found {listing(table.columns)}.{choices}"
    )


def _visits(table: CellTable, measured: Sequence[Series], options: DataOptions) -> CellTable:
    """A row for each subject and time of the response, where anything was measured."""
    response = measured[0]
    rows = np.tile(np.arange(table.n_rows), len(response.times))
    columns = {series.name: _stacked(table, series, response) for series in measured}
    if len(columns) < len(measured) or options.time in columns:
        raise DataError(
            f"The names of the series, {listing(one.name for one in measured)}, and of the time, "
            f"{options.time!r}, must all differ. Rename some, or set the option time."
        )
    levels, labels = {}, {}
    for series in measured:
        if own := [level for name in series.columns for level in table.levels.get(name, ())]:
            levels[series.name] = list(dict.fromkeys(own))
        if pairs := [
            p for name in series.columns for p in table.value_labels.get(name, {}).items()
        ]:
            labels[series.name] = dict(pairs)
    ids = {k: table.cells(k).take(rows) for k in options.id_columns if k in table.columns}
    read = _times(response)
    times = np.repeat(read.values, table.n_rows)
    visits = replace(
        table,
        columns={
            **columns,
            **ids,
            options.time: moments(times * 86_400) if response.dated else times,
        },
        labels=table.labels[rows],
        levels=levels,
        value_labels={**table.value_labels, **labels},
        matrices={},
        wide_rows=rows,
    )
    own_codes = {k: codes for k, codes in options.codes_by_column.items() if k in columns}
    visits = without_codes(visits, own_codes, options).noted(*read.notes).doubted(*read.doubts)
    empty = np.logical_and.reduce([blank_cells(visits, name, options) for name in columns])
    notes = [f"Read in the wide layout, with {len(response.times)} times for {listing(columns)}."]
    if empty.any():
        notes.append(f"{np.count_nonzero(empty)} times without any value were taken as no visit.")
    return visits.take(np.flatnonzero(~empty)).noted(*notes)


def _stacked(table: CellTable, series: Series, response: Series) -> Cells:
    blank, own = np.full(table.n_rows, np.nan), series.by_time
    parts = [table.cells(own[time]) if time in own else blank for time in response.by_time]
    if all(isinstance(part, np.ndarray) and part.dtype.kind in "fiu" for part in parts):
        return np.concatenate(parts)
    return pa.concat_arrays([as_text(part).cast(pa.large_string()) for part in parts])


def _notes(measured: Sequence[Series]) -> Iterator[str]:
    response, *covariates = measured
    times = response.by_time
    if response.form and loosely(response.form.stem) not in ("", "x", loosely(response.name)):
        yield f"The response is in {response.columns[0]!r} to {response.columns[-1]!r}."
    if response.form is None:
        yield f"The columns of {response.name!r} name no times, so they were numbered from 1."
    elif respelled := [
        f"{name!r} as {time:g}"
        for time, name in times.items()
        if time < 0 and not re.search("[-−]", name)
    ]:
        yield f"As R spells negative times, these were read: {', '.join(respelled[:8])}."
    if unused := [k for one in covariates for time, k in one.by_time.items() if time not in times]:
        yield f"Not used, because the response has no column for their times: {listing(unused)}."
    if numbered := [
        series.name for series in covariates if series.counts_from(0, 1) or not series.form
    ]:
        yield (
            f"The numbered columns of {listing(numbered)} were taken as times. If they are "
            "separate baselines, list them one by one under time_invariant."
        )


def _without_other_curves(
    rest: CellTable, named: Collection[str], options: DataOptions
) -> tuple[CellTable, list[str]]:
    """A matrix that has gaps, on another grid than the response's, is no set of baselines."""
    curves = [
        name
        for name, parts in rest.matrices.items()
        if name not in named
        and any(blank_cells(rest, k, options).any() for k in parts if k not in named)
    ]
    aside = {part: "" for name in curves for part in rest.matrices[name]}
    doubt = (
        f"Left out, as incomplete curves on other times than the response's: {listing(curves)}. "
        "To use their columns as baselines, list them under covariates."
    )
    return replace(rest, unclear={**rest.unclear, **aside}), [doubt] if curves else []


def _with_strays(
    visits: CellTable, rest: CellTable, response: Series, named: Collection[str], used: bool
) -> CellTable:
    """No spelling of a time may lose a part of the response, or make it a covariate, unnoticed."""
    strays = [k for k in rest.data_columns if k not in named and resembles(k, response)]
    units = any(in_another_unit(name, response) for name in strays)
    remedy = "Their units differ, so rename them in one unit" if units else "Rename them"
    message = (
        f"{listing(strays)} look like part of the response, {response.name!r}, but have no time "
        f"like that of {response.columns[0]!r}. {remedy}, or list them under exclude or, if "
        "they are baselines, under time_invariant."
    )
    if any(may_be_a_time(name, response) for name in strays):
        raise DataError(message)
    if used and strays:
        return visits.doubted(f"{message} They were taken as covariates.")
    if any(names_an_occasion(name, response) for name in strays):
        return visits.doubted(f"{message} They were left out.")
    return (
        visits.noted(f"Not taken as part of the response: {listing(strays)}.") if strays else visits
    )


def _times(response: Series) -> Times:
    """The response's times, with a word on whatever had to be guessed."""
    where, times = f"the columns of {response.name!r}", np.array(response.times)
    if response.dated:
        return dated_times(times, response.spelled, where)
    if restarts_a_cycle(response.times):
        doubt = (
            f"The times in {where} are out of order, as if they ran into the next day or year, and "
            "were sorted as numbers. If they do, go on counting: 11, 12, 13 for 11, 12, 1."
        )
        return Times(times, False, doubts=(doubt,))
    two_digits = {len(text) for text in response.spelled} == {2}
    if not (two_digits and (years := across_2000(response.times))):
        return Times(times, False)
    doubt = (
        f"By their order, {where} have two-digit years, and were read as {years[0]:g} to "
        f"{years[-1]:g}. If that is wrong, put them in the order of their times."
    )
    return Times(np.array(years), False, doubts=(doubt,))


def _lookalike_notes(
    lookalikes: Sequence[Series], rest: CellTable, named: Collection[str]
) -> Iterator[str]:
    spans = [(one.name, one.columns) for one in lookalikes]
    spans += [(k, list(parts)) for k, parts in rest.matrices.items() if k not in named]
    spans = [(k, columns) for k, columns in spans if columns and rest.unclear.get(columns[0]) != ""]
    if spans:
        shown = "; ".join(f"{columns[0]!r} to {columns[-1]!r}" for _, columns in spans[:8])
        yield (
            f"Taken as separate baseline covariates: {shown}. If they are one covariate at several "
            f"times, list it ({spans[0][0]!r}) under time_varying."
        )
