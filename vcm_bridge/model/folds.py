"""The cross-validation folds that native and R methods share."""

import numpy as np

from vcm_bridge.arrays import IntArray
from vcm_bridge.errors import UnsuitableMethodError
from vcm_bridge.panel.panel import Panel

FEWEST_SUBJECTS = 3


def make_folds(panel: Panel, n_folds: int = 5, seed: int = 0) -> IntArray:
    """(N,) each visit's fold, numbered from 0 without gaps.

    Folds hold whole subjects, one each where there are fewer subjects than folds. A lone
    subject's visits are dealt out in turn in short blocks, so that every fold spans the time
    range and keeps neighbours together for differencing.
    """
    if panel.n_subjects == 1:
        if panel.n_visits < 4 * n_folds:
            raise UnsuitableMethodError(
                f"Cross-validation over one subject's times needs {4 * n_folds} visits, and there "
                f"are {panel.n_visits}. Add data, or fix the tuning parameters."
            )
        block = 2 * max(1, panel.n_visits // (20 * n_folds))
        return np.arange(panel.n_visits) // block % n_folds
    if panel.n_subjects < FEWEST_SUBJECTS:
        raise UnsuitableMethodError(
            f"Too few subjects: cross-validation needs {FEWEST_SUBJECTS}, and column "
            f"{panel.subject_name!r} has {panel.n_subjects}. Add subjects, or fix the tuning "
            "parameters."
        )
    by_subject = np.random.default_rng(seed).permutation(panel.n_subjects) % n_folds
    return by_subject[panel.subject_index]
