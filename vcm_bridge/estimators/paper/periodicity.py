"""Whether the data are plainly not periodic, so that Fourier curves will ripple."""

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.basis import FourierBasis, SmoothBasis
from vcm_bridge.panel.panel import Panel

FEW_FUNCTIONS = 5
LEAST_JUMP = 0.5  # between the mean curve's ends, in standard deviations of the response
LEAST_EVIDENCE = 3.0  # standard errors
NOT_PERIODIC = (
    "The mean response ends far from where it starts, and the paper's curves are periodic: they "
    "will ripple, and be wrong near both ends. Use basis='non-periodic'."
)


def plainly_not_periodic(panel: Panel, n_basis: int) -> bool:
    """Whether the mean's ends are far apart, and five smooth functions beat `n_basis` waves."""
    times, index, counts = np.unique(panel.unit_time, return_inverse=True, return_counts=True)
    if len(times) < 2:
        return False
    response = panel.response - panel.response.mean()
    means, roots = np.bincount(index, response) / counts, np.sqrt(counts)

    def fitted(values: Array) -> Array:
        return values @ np.linalg.lstsq(values * roots[:, None], means * roots, rcond=None)[0]

    smooth = fitted(SmoothBasis(min(FEW_FUNCTIONS, len(times)))(times))
    if abs(smooth[-1] - smooth[0]) <= LEAST_JUMP * response.std():
        return False
    waves = fitted(FourierBasis(min(max(n_basis, FEW_FUNCTIONS), len(times) - 1))(times))
    gains = (response - waves[index]) ** 2 - (response - smooth[index]) ** 2
    if panel.n_subjects > 1:
        gains = np.bincount(panel.subject_index, gains)
    return bool(gains.mean() > LEAST_EVIDENCE * gains.std(ddof=1) / np.sqrt(len(gains)))
