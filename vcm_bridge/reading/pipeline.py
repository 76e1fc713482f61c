"""A table's way to the columns of a panel, a step a line. `files` makes the table."""

from vcm_bridge.preparation.formula import parse_formula
from vcm_bridge.preparation.syntax import parse
from vcm_bridge.reading.kept_rows import kept_rows
from vcm_bridge.reading.long_layout import long_tables, settled_roles
from vcm_bridge.reading.model_columns import ModelColumns, model_columns
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.table import CellTable
from vcm_bridge.reading.terms import completed_terms, planned_terms
from vcm_bridge.reading.visits import read_visits


def read_columns(table: CellTable, options: DataOptions) -> ModelColumns:
    """Reshape, filter, read and prepare the table's columns as the options say."""
    options = settled_roles(table, options)
    transform, right_side = parse_formula(options.formula)
    condition = None if options.filter is None else parse(options.filter, "filter")
    mentioned = [name for node in (transform, right_side, condition) if node for name in node.names]

    table, subject_tables = long_tables(table, options, mentioned)
    preparation = planned_terms([table, *subject_tables], right_side, mentioned, options)
    table = kept_rows(table, subject_tables, condition, options)
    visits = read_visits(table, subject_tables, preparation.names, options)
    preparation = completed_terms(preparation, visits, options)
    return model_columns(visits, preparation, transform, options)
