"""The part of a history that bears on the rows to predict."""

import numpy as np

from vcm_bridge.arrays import IntArray
from vcm_bridge.model.groups import Groups
from vcm_bridge.notation.ids import match_ids
from vcm_bridge.panel.panel import Panel


def relevant_history(
    rows: Panel, history: Panel | None, groups: Groups
) -> tuple[Panel, IntArray, bool]:
    """The visits of the rows' subjects, and of any subjects in groups that were not fitted.

    With them come (n,) the position there of each of the rows' subjects, or −1, and whether they
    have such groups. Where no visit is of use, the rows stand in for the history.
    """
    if history is None:
        return rows, np.full(rows.n_subjects, -1), False
    known = match_ids(rows.subjects, history.subjects)
    in_new = history.subject_index[groups.new_variance(history) > 0]
    if not len(used := np.union1d(known[known >= 0], in_new)):
        return rows, known, False
    if len(used) < history.n_subjects:
        history = history.take(np.isin(history.subject_index, used))
    return history, match_ids(rows.subjects, history.subjects), bool(len(in_new))
