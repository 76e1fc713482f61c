"""Building a validated panel from a table and the user's options."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from vcm_bridge.arrays import Array
from vcm_bridge.errors import DataError, OptionError, VcmWarning, listing, unknown
from vcm_bridge.limits import LARGEST_VALUE
from vcm_bridge.panel.panel import Panel, stack
from vcm_bridge.panel.preparation.expressions import LEARNT_FUNCTIONS, Scope, evaluate
from vcm_bridge.panel.preparation.formula import expand, parse_formula, with_pairs
from vcm_bridge.panel.preparation.recipe import Preparation
from vcm_bridge.panel.preparation.syntax import Node, parse
from vcm_bridge.reading.files.formats import read_table
from vcm_bridge.reading.gathering import Visits, gather
from vcm_bridge.reading.layouts import looks_wide, melt
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.remarks import cautions, imputation_note, steps
from vcm_bridge.reading.table import Table
from vcm_bridge.reading.times import given_times


def build_panel(table: Table, options: DataOptions) -> Panel:
    """Read, join, filter and prepare the table's columns as the options say."""
    if options.layout == "wide":
        options = replace(options, time=options.time or "time", response=options.response or "y")
    transform, right_side = parse_formula(options.formula)
    condition = None if options.filter is None else parse(options.filter, "filter")
    mentioned = [name for node in (transform, right_side, condition) if node for name in node.names]
    table, subject_tables = _tables(table, options, mentioned)
    terms = expand(right_side, _candidates(table, subject_tables, options, mentioned))
    preparation = Preparation(
        tuple(terms),
        levels={},
        standardize=options.standardize,
        impute=options.missing == "ewma",
        half_life=options.half_life,
        held=frozenset(options.time_invariant),
    )
    _check_uses(preparation.names, options)
    visits = gather(table, subject_tables, preparation.names, condition, options)
    preparation = _with_interactions(preparation, visits, options)
    return _assemble(visits, preparation, transform, options)


def _tables(
    table: Table, options: DataOptions, mentioned: Sequence[str]
) -> tuple[Table, list[Table]]:
    """The table of visits and any tables of subjects, with names as the user spelled them."""
    if unnamed := [role for role, name in options.roles.items() if not name]:
        flags = " ".join(f"--{role}" for role in unnamed)
        raise OptionError(
            f"Say which column is the {', the '.join(unnamed)} ({flags}). "
            f"The columns are {listing(table.columns, most=16)}."
        )
    if len(set(options.roles.values())) < 3:
        raise OptionError("subject, time and response must be three different columns.")
    if not table.n_rows:
        raise DataError(f"{table.origin or 'The table'} has no rows of data.")
    wanted = [*options.roles.values(), *_listed(options), *mentioned]
    table, subject_tables = table.respelled(wanted), []
    if options.layout == "wide":
        table, subjects = melt(table, options)
        table, subject_tables = table.respelled(wanted), [subjects]
    elif options.time not in table.columns and looks_wide(table, options.response):
        raise DataError(
            f"There is no column {options.time!r}, but there seems to be a column per time. If "
            f"so, set the option layout (--layout) to 'wide'. Found {listing(table.columns)}."
        )
    for name in options.roles.values():
        table.cells(name)
    if options.subject_table is not None:
        subjects = _subject_table(options).respelled(wanted)
        subject_tables.append(subjects)
        table = replace(table, notes=(*table.notes, *subjects.notes))
    return table, subject_tables


def _subject_table(options: DataOptions) -> Table:
    if isinstance(options.subject_table, pd.DataFrame):
        return Table.from_frame(options.subject_table, origin="the subject table")
    # The other file may come from another program, so its sheet and delimiter are its own.
    own = DataOptions(subject=options.subject, encoding=options.encoding)
    return read_table(options.subject_table, own)


def _listed(options: DataOptions) -> list[str]:
    lists = (options.covariates, options.exclude, options.factors, options.time_invariant)
    return [name for names in (*lists, options.time_varying) for name in names or ()]


def _candidates(
    table: Table, subject_tables: Sequence[Table], options: DataOptions, mentioned: Sequence[str]
) -> list[str]:
    """The covariates that `.` stands for in a formula, after checking every name given."""
    known: dict[str, None] = {}
    offered = []
    for part in (table, *subject_tables):
        spare = {options.subject, *options.exclude}
        if shared := [name for name in part.data_columns if name in known and name not in spare]:
            raise DataError(f"Two tables both have {listing(shared)}. Remove or rename one.")
        known |= dict.fromkeys(part.columns)
        offered += part.data_columns
    given = (
        options.covariates,
        options.exclude,
        options.factors,
        options.time_invariant,
        mentioned,
    )
    for name in (name for names in given for name in names or ()):
        if name not in known:
            raise DataError(unknown("column", name, known))
    if options.covariates is None:
        skipped = {*options.roles.values(), *options.exclude}
        return [name for name in offered if name not in skipped]
    return [name for name in options.covariates if name not in options.exclude]


def _check_uses(names: Sequence[str], options: DataOptions) -> None:
    for role, name in options.roles.items():
        # A formula may compute with the time, as in I(age + day / 365).
        if name in (options.covariates or ()) or (name in names and role != "time"):
            raise OptionError(f"Column {name!r} is the {role}, so it cannot be a covariate.")


def _with_interactions(
    preparation: Preparation, visits: Visits, options: DataOptions
) -> Preparation:
    preparation = replace(preparation, levels=visits.variables.levels)
    if options.interactions == "none":
        return preparation
    among = [term[0] for term in preparation.terms if len(term) == 1]
    if options.interactions == "time-varying":
        filled = replace(preparation, learnt={}).filled(visits.variables)
        varying = {name for name, values in filled.values.items() if filled.varies(values)}
        among = [node for node in among if set(node.names) & {*varying, *options.time_varying}]
    return replace(preparation, terms=tuple(with_pairs(preparation.terms, among)))


def _assemble(
    visits: Visits, preparation: Preparation, transform: Node | None, options: DataOptions
) -> Panel:
    variables = visits.variables
    preparation, columns = preparation.learn(variables)
    response_name, response = _response(visits, transform, options)
    for name, values in ((response_name, response), *columns.items()):
        if not (sound := np.abs(values) < LARGEST_VALUE).all():
            where = visits.table.place(np.flatnonzero(~variables.per_visit(sound)))
            raise DataError(
                f"{name!r} is not finite, or too large to square, in {where}. Transform it "
                "otherwise, or filter those rows out."
            )
    forced = _forced_to_vary(columns, options)
    z = {k: v for k, v in columns.items() if k in forced or variables.varies(v)}
    x = {k: v for k, v in columns.items() if k not in z}
    doubts = list(cautions(visits, columns, response, options))
    for doubt in doubts:
        warnings.warn(doubt, VcmWarning, stacklevel=4)
    span = options.time_range
    panel = Panel.from_arrays(
        variables.subject_index,
        variables.time,
        response,
        x=stack([variables.per_subject(values) for values in x.values()], len(visits.ids)),
        z=stack([variables.per_visit(values) for values in z.values()], len(response)),
        x_names=list(x),
        z_names=list(z),
        subjects=visits.ids,
        time_range=span and given_times(span, visits.dated, "time_range"),
        subject_name=options.subject,
        time_name=options.time,
        response_name=response_name,
        dated=visits.dated,
        notes=(*options.notes, *visits.table.notes, *imputation_note(visits, preparation), *doubts),
        steps=tuple(steps(preparation, options)),
    )
    plain = options.formula is None and options.interactions == "none" and not preparation.held
    if plain and not (preparation.levels or preparation.learnt):
        return panel
    return replace(panel, preparation=preparation, variables=variables.take(panel.rows))


def _response(visits: Visits, transform: Node | None, options: DataOptions) -> tuple[str, Array]:
    if transform is None:
        return options.response, visits.response
    calls = {node.value for node in transform.walk() if node.kind == "call"}
    tests_text = any(node.kind == "string" for node in transform.walk())
    if transform.names != [options.response] or tests_text or calls & {"is.na", *LEARNT_FUNCTIONS}:
        raise OptionError(
            f"The left of the formula must be the response, {options.response!r}, or a fixed "
            f"function of it such as its log, not {transform.text}."
        )
    scope = Scope(lambda _: visits.response, lambda _: (visits.response, []))
    return transform.text, evaluate(transform, scope)


def _forced_to_vary(columns: Mapping[str, Array], options: DataOptions) -> set[str]:
    """The terms that `time_varying` names; a factor's name stands for all of its levels."""
    forced = set()
    for name in options.time_varying:
        found = [name] if name in columns else [k for k in columns if k.startswith(f"{name}[")]
        if not found:
            raise DataError(unknown("covariate", name, columns))
        forced.update(found)
    return forced
