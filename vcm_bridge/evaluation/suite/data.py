"""The numbers of one replicate or fold, and their hash."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from vcm_bridge.arrays import Array, BoolArray, IntArray
from vcm_bridge.panel.panel import INTERCEPT, Panel

# Rounding hides the last bits, in which platforms' sines and logarithms differ.
_DECIMALS = 4


@dataclass(frozen=True, eq=False)
class Truth:
    """From times to the true curves that are not zero, as `Panel.truth` gives them."""

    curves: Callable[[Array], Array]  # (T,) to (T, 1 + covariates), the intercept first
    names: tuple[str, ...]

    def __call__(self, times: Array) -> pd.DataFrame:
        times = np.asarray(times, dtype=float)
        return pd.DataFrame(self.curves(times), times, [INTERCEPT, *self.names])


@dataclass(frozen=True, eq=False, kw_only=True)
class Data:
    """N visits of n subjects, of whom some are held out from the method."""

    subject: IntArray  # (N,) numbered from 0
    time: Array
    response: Array
    x: Array  # (n, p)
    z: Array  # (N, q)
    held_out: BoolArray  # (n,)
    x_names: tuple[str, ...] | None = None
    z_names: tuple[str, ...] | None = None
    family: str = "gaussian"
    exposure: Array | None = None
    time_range: tuple[float, float] | None = None
    truth: Truth | None = None

    @property
    def hash(self) -> str:
        """Of the numbers that methods are given and are judged by."""
        parts = [self.subject, self.time, self.response, self.x, self.z, self.held_out]
        if self.exposure is not None:
            parts.append(self.exposure)
        if self.truth is not None:
            parts.append(self.truth.curves(np.linspace(self.time.min(), self.time.max(), 23)))
        digest = hashlib.sha256(self.family.encode())
        for values in parts:
            digest.update(np.ascontiguousarray(_rounded(values), "<f8").tobytes())
        return digest.hexdigest()[:16]

    def panels(self) -> tuple[Panel, Panel]:
        """The training subjects, and the held-out ones. A subject's id is its number."""
        whole = Panel.from_arrays(
            self.subject,
            _rounded(self.time),
            _rounded(self.response),
            x=_rounded(self.x),
            z=_rounded(self.z),
            x_names=self.x_names,
            z_names=self.z_names,
            family=self.family,
            exposure=None if self.exposure is None else _rounded(self.exposure),
            time_range=self.time_range,
        )
        unseen = self.held_out[np.array(whole.subjects)][whole.subject_index]
        training = replace(whole.take(~unseen), truth=self.truth)
        if self.truth is not None:  # no simulated curve is scored beyond the training visits
            unseen &= (training.time.min() <= whole.time) & (whole.time <= training.time.max())
        return training, whole.take(unseen)


def _rounded(values: ArrayLike) -> Array:
    """Adding zero turns −0 into 0."""
    return np.round(np.asarray(values, dtype=float), _DECIMALS) + 0.0
