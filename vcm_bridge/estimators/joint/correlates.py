"""Which columns explain another one."""

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.estimators.joint.columns import NEGLIGIBLE, span


def forward_selection(
    columns: Array, target: Array, start: IntArray, barred: IntArray, least: float, most: int
) -> IntArray:
    """`start`, then up to `most` in all of the (P, rows) columns that explain the target.

    One is added for as long as it explains more than the share `least` of what is left.
    """
    chosen, space = list(start), span(columns[start]).T
    rest = target - (space @ target) @ space
    sizes = np.einsum("ja,ja->j", columns, columns)
    free = sizes - np.sum((columns @ space.T) ** 2, axis=1)
    free[barred] = 0
    while len(chosen) < most and rest @ rest > NEGLIGIBLE**2 * (target @ target):
        gains = (columns @ rest) ** 2 / np.where(free > NEGLIGIBLE * sizes, free, np.inf)
        best = int(np.argmax((gains / (rest @ rest)).astype(np.float32)))
        if gains[best] <= least * (rest @ rest):
            break
        direction = columns[best] - (space @ columns[best]) @ space
        direction /= np.linalg.norm(direction)
        chosen.append(best)
        space, rest = np.vstack([space, direction]), rest - (rest @ direction) * direction
        free -= (columns @ direction) ** 2
    return np.array(chosen, dtype=np.intp)
