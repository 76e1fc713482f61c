"""Baselines that stand in one of a subject's rows only, as REDCap exports them."""

from dataclasses import replace

import numpy as np

from vcm_bridge.errors import DataError, counted
from vcm_bridge.reading.columns.ids import read_ids
from vcm_bridge.reading.columns.numerals import blank_cells
from vcm_bridge.reading.columns.times import read_times
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.table import CellTable


def with_baselines(table: CellTable, options: DataOptions) -> CellTable:
    """Give the empty cells of time-invariant columns, and of the cluster's, the subject's value.

    This comes before the filter and the rule for gaps, which may drop the row that has it.
    """
    held = {*options.time_invariant, options.cluster} - {*options.roles.values(), *options.subject}
    blanks = {name: blank_cells(table, name, options) for name in table.columns if name in held}
    if not any(blank.any() for blank in blanks.values()):
        return table
    subject, _ = read_ids(table, options.subject_column)
    try:
        time = read_times(table, options.time, options)[0]
    except DataError:  # raised again later, unless the filter removes those rows
        time = np.zeros(table.n_rows)
    columns, counts = dict(table.columns), {}
    for name, blank in blanks.items():
        order = np.lexsort((time, blank, subject))
        first = order[np.searchsorted(subject[order], subject)]
        if (filled := blank & ~blank[first] & (subject >= 0)).any():
            columns[name] = columns[name].take(np.where(filled, first, np.arange(table.n_rows)))
            counts[name] = int(filled.sum())
    note = f"Empty cells took the subject's first recorded value: {counted(counts)}."
    return replace(table, columns=columns).noted(note) if counts else table
