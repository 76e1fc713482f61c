"""Which covariates an estimate is adjusted for, where there are too many to adjust for all.

It is double selection (Belloni, Chernozhukov and Hansen, 2014): those that predict the response,
and those that predict the covariate in question. The latter enter as one column, their prediction,
which leaves the same part of the covariate at far less cost.
"""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vcm_bridge.arrays import Array, BoolArray, IntArray
from vcm_bridge.model.columns import NEGLIGIBLE, descending, span
from vcm_bridge.model.design import TermDesign

ROWS_PER_CONTROL = 4  # with this many rows to a column, adjusting for all costs little
VISITS_PER_ROW = 4  # the functions that a time-varying control's curve typically uses up
MOST_CONTROLS = 60  # columns of one kind; the time taken grows with the square of their number
MOST_PARTNERS = 10  # covariates that predict the one in question


def choose_controls(design: TermDesign, likely: Sequence[str]) -> list[str]:
    """All covariates of a kind if they are few, and otherwise the first that fit of `likely`."""
    panel, chosen = design.panel, list[str]()
    visits = (panel.n_visits - panel.n_subjects) // VISITS_PER_ROW
    for columns, rows in ((design.x, panel.n_subjects), (design.z, max(visits, panel.n_subjects))):
        if len(columns.values) <= min(rows // ROWS_PER_CONTROL, MOST_CONTROLS):
            chosen += columns.names
            continue
        widths = dict(zip(columns.names, columns.widths, strict=True))
        own = [name for name in likely if name in widths]
        spent = np.cumsum([widths[name] for name in own])
        chosen += own[: int(np.sum(spent <= min(rows // 2, MOST_CONTROLS)))]
    return list(dict.fromkeys(chosen))


@dataclass(frozen=True, eq=False)
class Candidates:
    """Centred (P, rows) columns, with the keys of their covariates and of the controls."""

    values: Array
    keys: Sequence[Hashable]
    controls: Collection[Hashable]

    def partners(self, targets: Array, own: Collection[Hashable]) -> tuple[IntArray, Array]:
        """The further columns that predict the (d, rows) targets, and the (d, ·) slopes on them.

        A covariate enters if its likelihood ratio exceeds the universal threshold, 2 log P.
        """
        if self._is_control.all():
            return np.empty(0, np.intp), np.empty((0, 0))
        barred = np.zeros(len(self.keys), bool)
        for key in own:
            barred[self._columns.get(key, [])] = True
        inside = (barred & self._is_control).any()
        basis, left = self._given(self._is_control & ~barred) if inside else self._given_controls
        rest, found = targets - targets @ basis @ basis.T, list[IntArray]()
        controls = basis
        barred |= self._is_control
        while len(found) < MOST_PARTNERS and (rows := len(basis) - basis.shape[1] - 1) > 2:
            sizes = np.sum(rest**2, axis=1)
            if sizes.max() <= NEGLIGIBLE * np.sum(targets**2):
                break
            shares = np.max((self.values @ rest.T) ** 2 / np.maximum(sizes, 1e-300), axis=1)
            shares = np.where(barred, 0, shares / np.maximum(left, NEGLIGIBLE * len(basis)))
            best = int(descending(shares)[0])
            if shares[best] <= -np.expm1(-2 * np.log(len(shares) + 1) / rows):
                break
            found.append(self._columns[self.keys[best]])
            new = self.values[found[-1]]
            new = span(new - new @ basis @ basis.T)
            barred[found[-1]] = True
            basis, rest = np.hstack([basis, new]), rest - rest @ new @ new.T
            left = left - np.sum((self.values @ new) ** 2, axis=1)
        columns = np.concatenate([np.empty(0, np.intp), *found])
        chosen = self.values[columns] - self.values[columns] @ controls @ controls.T
        return columns, np.linalg.lstsq(chosen.T, targets.T, rcond=NEGLIGIBLE)[0].T

    def _given(self, used: BoolArray) -> tuple[Array, Array]:
        """An orthonormal basis of the columns used, and the squares that they leave of each."""
        basis = span(self.values[used])
        squares = np.einsum("ja,ja->j", self.values, self.values)
        return basis, squares - np.sum((self.values @ basis) ** 2, axis=1)

    @cached_property
    def _given_controls(self) -> tuple[Array, Array]:
        return self._given(self._is_control)

    @cached_property
    def _is_control(self) -> BoolArray:
        return np.array([key in self.controls for key in self.keys], dtype=bool)

    @cached_property
    def _columns(self) -> dict[Hashable, IntArray]:
        found: dict[Hashable, list[int]] = {}
        for column, key in enumerate(self.keys):
            found.setdefault(key, []).append(column)
        return {key: np.array(columns) for key, columns in found.items()}
