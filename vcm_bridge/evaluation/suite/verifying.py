"""Setting a built-in method's new scores beside its stored ones."""

from dataclasses import replace

import numpy as np
import pandas as pd

from vcm_bridge.evaluation.suite.leaderboard import Run, value_table

COLUMNS = ["task", "method", "measure", "stored", "found", "largest_difference", "verdict"]
SAME, CLOSE, DIFFERENT = "same", "close", "different"
_TIMED = ("relative_time", "ess_per_second")
_RELATIVE, _ABSOLUTE = 1e-3, 1e-5  # the tolerance of each score
_SHARE_OF_ERROR = 0.5


def verification(stored: Run, found: Run, may_drift: bool) -> pd.DataFrame:
    """A row per task and measure, over the fits that were made again. Times are not compared.

    Rounding can send a chain down another path, and other software can shift any fit. With
    `may_drift`, means are "close" that lie within half the stored one's standard error.
    """
    keys = ["task", "method", "measure", "part", "unit"]
    places = {(one.task, one.part) for one in found.records}
    again = replace(
        stored, records=[one for one in stored.records if (one.task, one.part) in places]
    )
    both = value_table([again]).merge(value_table([found]), "outer", keys, suffixes=("", "_found"))
    spreads = value_table([stored]).groupby(keys[:3])["value"].std()
    rows = []
    for place, scores in both[~both["measure"].isin(_TIMED)].groupby(keys[:3]):
        old, new = scores["value"], scores["value_found"]
        drift = abs((new - old).mean(skipna=False))
        allowed = _SHARE_OF_ERROR * spreads.get(place, np.nan) / np.sqrt(len(scores))
        if np.allclose(new, old, _RELATIVE, _ABSOLUTE):
            verdict = SAME
        else:
            verdict = CLOSE if may_drift and drift <= allowed else DIFFERENT
        rows.append((*place, old.mean(), new.mean(), (new - old).abs().max(), verdict))
    return pd.DataFrame(rows, columns=COLUMNS)
