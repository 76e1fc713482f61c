"""A table's way to the columns of a panel, a step a line. `files` makes the table."""

from collections.abc import Collection

from vcm_bridge.preparation.group_terms import without_groups
from vcm_bridge.preparation.mixed_models import refuse_built_in, time_term_doubts
from vcm_bridge.preparation.syntax import Node, parse, with_constants
from vcm_bridge.reading.baselines import with_baselines
from vcm_bridge.reading.columns.response_side import (
    offset_doubts,
    response_columns,
    settled_response,
)
from vcm_bridge.reading.gaps import without_gaps
from vcm_bridge.reading.kept_rows import kept_rows
from vcm_bridge.reading.lags import with_other_visits
from vcm_bridge.reading.long_layout import long_tables
from vcm_bridge.reading.model_columns import ModelColumns, model_columns
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.remarks.subjects import restart_doubts
from vcm_bridge.reading.repeats import check_wide_rows, checked_repeats
from vcm_bridge.reading.roles import check_roles, settled_roles
from vcm_bridge.reading.shares import with_shares_as_counts
from vcm_bridge.reading.table import CellTable
from vcm_bridge.reading.terms import completed_terms, formula_doubts, planned_terms, with_factors
from vcm_bridge.reading.visits import column_homes, read_visits


def read_columns(table: CellTable, options: DataOptions) -> ModelColumns:
    """Reshape, filter, read and prepare the table's columns as the options say."""
    # What is asked for.
    table, options = settled_roles(table, options)
    table, typed = table.doubted(*offset_doubts(options)), options.formula
    right_side, options = settled_response(options, table.columns)
    check_roles(table, options)
    right_side = without_groups(right_side)
    refuse_built_in(right_side, options.time, options.subject, options.id_columns)
    condition = None if options.filter is None else parse(options.filter, "filter")

    # From any layout to the rows of visits that count.
    mentioned = _mentioned(right_side, condition, table.columns, options)
    table, subject_tables = long_tables(table, options, mentioned)
    tables = [table, *subject_tables]
    columns = {name for part in tables for name in part.columns}
    mentioned = _mentioned(right_side, condition, columns, options)
    right_side = with_constants(right_side, columns, is_operand=False)
    right_side, options = with_factors(tables, right_side, options)
    preparation = planned_terms(tables, right_side, mentioned, options)
    table = table.doubted(*time_term_doubts(preparation.terms, options.time))
    table = with_baselines(table, options)
    table = kept_rows(table, subject_tables, condition, options, options.group_columns)
    check_wide_rows(table, subject_tables, options)

    # From cells to numbers, and from those to terms.
    table, options = with_shares_as_counts(table, subject_tables, options)
    names = [name for name in preparation.names if name not in preparation.carried]
    visits = read_visits(table, subject_tables, names, options)
    visits = visits.doubted(*restart_doubts(visits, options))
    if preparation.carried:
        homes = column_homes(table, subject_tables, options)
        visits = with_other_visits(visits, homes, preparation.carried, options)
    visits = checked_repeats(without_gaps(visits, options), table, options)
    preparation = completed_terms(preparation, right_side, visits, tables, options)
    visits = visits.doubted(*formula_doubts(preparation, visits, options))
    return model_columns(visits, preparation, typed, options)


def _mentioned(
    right_side: Node, condition: Node | None, columns: Collection[str], options: DataOptions
) -> list[str]:
    """The columns that the formula, the filter and the sizes name."""
    right_side = with_constants(right_side, columns, is_operand=False)
    filtered = with_constants(condition, columns).names if condition else []
    return [
        *right_side.names,
        *options.group_columns,
        *filtered,
        *response_columns(options, columns),
    ]
