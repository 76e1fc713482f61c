"""A table's way to the columns of a panel, a step a line. `files` makes the table."""

from dataclasses import replace

from vcm_bridge.preparation.formula import parse_formula
from vcm_bridge.preparation.mixed_models import (
    refuse_built_in,
    time_term_doubts,
    without_factor_calls,
)
from vcm_bridge.preparation.syntax import parse
from vcm_bridge.reading.baselines import with_baselines
from vcm_bridge.reading.gaps import without_gaps
from vcm_bridge.reading.kept_rows import kept_rows
from vcm_bridge.reading.long_layout import long_tables
from vcm_bridge.reading.model_columns import ModelColumns, model_columns
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.repeats import check_repeats, check_wide_rows
from vcm_bridge.reading.roles import check_roles, settled_roles
from vcm_bridge.reading.table import CellTable
from vcm_bridge.reading.terms import completed_terms, planned_terms
from vcm_bridge.reading.visits import read_visits


def read_columns(table: CellTable, options: DataOptions) -> ModelColumns:
    """Reshape, filter, read and prepare the table's columns as the options say."""
    # What is asked for.
    table, options = settled_roles(table, options)
    check_roles(table, options)
    transform, right_side = parse_formula(options.formula)
    refuse_built_in(right_side, options.time, options.id_columns)
    right_side, factors = without_factor_calls(right_side)
    references = {
        name: level for name, level in (options.factors or {}).items() if level is not None
    }
    options = replace(options, factors={**(options.factors or {}), **factors, **references})
    condition = None if options.filter is None else parse(options.filter, "filter")
    mentioned = [name for node in (transform, right_side, condition) if node for name in node.names]
    mentioned += options.sizes.values()

    # From any layout to the rows of visits that count.
    table, subject_tables = long_tables(table, options, mentioned)
    preparation = planned_terms([table, *subject_tables], right_side, mentioned, options)
    table = table.doubted(*time_term_doubts(preparation.terms, options.time))
    table = with_baselines(table, options)
    table = kept_rows(table, subject_tables, condition, options)
    check_wide_rows(table, subject_tables, options)

    # From cells to numbers, and from those to terms.
    visits = read_visits(table, subject_tables, preparation.names, options)
    visits = without_gaps(visits, options)
    check_repeats(visits, table, options)
    preparation = completed_terms(preparation, visits, options)
    return model_columns(visits, preparation, transform, options)
