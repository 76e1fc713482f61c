"""A binomial response that is a share, with its trials as the weights, as R's glm takes it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vcm_bridge.errors import DataError
from vcm_bridge.families.support import whole
from vcm_bridge.preparation.syntax import source
from vcm_bridge.reading.columns.response_side import left_side, size_nodes, with_left_side
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.table import CellTable
from vcm_bridge.reading.visits import read_visits

_ROUNDING = 0.005 + 1e-9  # of a share that was written down as a whole percentage


def with_shares_as_counts(
    table: CellTable, subject_tables: Sequence[CellTable], options: DataOptions
) -> tuple[CellTable, DataOptions]:
    """Where the response is such a share: a note, and options that read successes and trials."""
    if options.family != "binomial" or options.trials or not options.weights:
        return table, options
    columns = {name for part in (table, *subject_tables) for name in part.columns}
    left, weights = left_side(options, columns), size_nodes(options, columns)["weights"]
    share = left.parts[0] if (left.kind, left.value) == ("call", "I") else left
    if share.kind == "/" and share.parts[1] == weights:
        successes = source(share.parts[0])
    elif _are_shares(table, subject_tables, options):
        successes = f"round({source(left, True)} * {source(weights, True)})"
    else:
        return table, options
    note = (
        f"The response, {left.text}, is a share, so the weights, {weights.text}, were taken as its "
        "numbers of trials."
    )
    counted = replace(options, trials=options.weights, weights=None)
    return table.noted(note), with_left_side(successes, counted)


def _are_shares(
    table: CellTable, subject_tables: Sequence[CellTable], options: DataOptions
) -> bool:
    visits = read_visits(table, subject_tables, [], options)
    shares, trials = visits.response, whole(visits.sizes["weights"])
    if not ((shares > 0) & (shares < 1)).any() or ((shares < 0) | (shares > 1)).any():
        return False
    with np.errstate(all="ignore"):
        wrong = (trials % 1 > 0) | (np.abs(np.round(shares * trials) / trials - shares) > _ROUNDING)
    if (rows := np.flatnonzero(wrong)).size:
        raise DataError(
            f"The response is a share, so its weights must be its numbers of trials, but "
            f"{shares[rows[0]]:.15g} of {trials[rows[0]]:.15g} is no number of successes; see "
            f"{table.place(rows)}. Give the successes and the trials, as cbind(successes, "
            "failures), or fit a share that has no trials with the gaussian family."
        )
    return True
