"""The cross-validation folds that native and R methods share."""

import numpy as np

from vcm_bridge.arrays import IntArray
from vcm_bridge.errors import UnsuitableMethodError
from vcm_bridge.panel.panel import Panel

FEWEST_SUBJECTS = 3


def make_folds(panel: Panel, n_folds: int = 5, seed: int = 0) -> IntArray:
    """(N,) each visit's fold, numbered from 0 without gaps.

    Folds hold whole clusters, and so whole subjects; one each where there are fewer than folds.
    A lone subject's visits are dealt out in turn in short blocks, so that every fold spans the
    time range and keeps neighbours together for differencing.
    """
    if panel.n_subjects == 1:
        if panel.n_visits < 4 * n_folds:
            raise UnsuitableMethodError(
                f"Cross-validation over one subject's times needs {4 * n_folds} visits, and there "
                f"are {panel.n_visits}. Add data, or fix the tuning parameters."
            )
        block = 2 * max(1, panel.n_visits // (20 * n_folds))
        return np.arange(panel.n_visits) // block % n_folds
    if panel.n_clusters < FEWEST_SUBJECTS:
        kind = "subjects" if panel.cluster_name is None else "clusters"
        raise UnsuitableMethodError(
            f"Too few {kind}: cross-validation needs {FEWEST_SUBJECTS}, and column "
            f"{panel.cluster_name or panel.subject_name!r} has {panel.n_clusters}. Add {kind}, or "
            "fix the tuning parameters."
        )
    by_cluster = np.random.default_rng(seed).permutation(panel.n_clusters) % n_folds
    return by_cluster[panel.clusters][panel.subject_index]
