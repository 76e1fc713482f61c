"""Covariates as they were read: before imputation, transforms and the expansion of factors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from vcm_bridge.arrays import Array, IntArray


@dataclass(frozen=True, eq=False)
class Variables:
    """Each column holds a value per visit (N) or per subject (n), and NaN where one is missing.

    Subjects are numbered in order of appearance, so the two readings agree when n = N.
    """

    subject_index: IntArray  # (N,)
    time: Array  # (N,)
    values: Mapping[str, Array]
    levels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # a factor's values index
    codes: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # a file's, by level

    @cached_property
    def first_visits(self) -> IntArray:
        """(n,) the row of each subject's earliest visit."""
        order = np.lexsort((self.time, self.subject_index))
        return order[np.flatnonzero(np.diff(self.subject_index[order], prepend=-1))]

    @cached_property
    def tied(self) -> bool:
        """Whether some subject has two visits at one time."""
        return pd.MultiIndex.from_arrays([self.subject_index, self.time]).has_duplicates

    def per_visit(self, values: NDArray[Any]) -> NDArray[Any]:
        return values if len(values) == len(self.time) else values[self.subject_index]

    def per_subject(self, values: Array) -> Array:
        """(n,) the values at each subject's earliest visit."""
        return values if len(values) == len(self.first_visits) else values[self.first_visits]

    def varies(self, values: Array) -> bool:
        """Whether some subject has two different values."""
        if len(values) == len(self.first_visits):
            return False
        first = self.per_visit(self.per_subject(values))
        differs = values != first
        return bool(differs.any() and (differs & ~(np.isnan(values) & np.isnan(first))).any())

    def compact(self, values: Array) -> Array:
        """One value per subject, where that loses nothing."""
        return values if self.varies(values) else self.per_subject(values)

    def first_recorded(self, values: Array) -> Array:
        """(n,) each subject's earliest value that is not missing; NaN if it has none."""
        if len(values) == len(self.first_visits) or not np.isnan(values).any():
            return self.per_subject(values)
        order = np.lexsort((self.time, np.isnan(values), self.subject_index))
        return values[order[np.flatnonzero(np.diff(self.subject_index[order], prepend=-1))]]

    def with_first_in_gaps(self, values: Array) -> Array:
        """Each gap filled with the subject's earliest value."""
        if len(values) == len(self.first_visits):
            return values
        first = self.per_visit(self.first_recorded(values))
        return self.compact(np.where(np.isnan(values), first, values))

    def take(self, visits: IntArray) -> "Variables":
        """The given visits, in the given order."""
        subject_index, kept = pd.factorize(self.subject_index[visits])
        values = {
            name: column[visits if len(column) == len(self.time) else kept]
            for name, column in self.values.items()
        }
        return replace(self, subject_index=subject_index, time=self.time[visits], values=values)


def recoded(codes: Array, new_codes: Sequence[float]) -> Array:
    """Replace code k by `new_codes[k]`, and keep NaN."""
    lookup = np.array([*new_codes, np.nan])
    return lookup[np.where(np.isnan(codes), -1, codes).astype(np.intp)]
