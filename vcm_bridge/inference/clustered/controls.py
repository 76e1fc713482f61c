"""Which covariates an estimate is adjusted for, where there are too many to adjust for all.

It is double selection (Belloni, Chernozhukov and Hansen, 2014): those that predict the response,
and those that predict the covariate in question. The latter enter as one column, their prediction,
which leaves the same part of the covariate at far less cost.
"""

from collections.abc import Collection, Generator, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vcm_bridge.arrays import Array, BoolArray, IntArray
from vcm_bridge.model.columns import NEGLIGIBLE, span
from vcm_bridge.model.design import TermDesign

ROWS_PER_CONTROL = 4  # with this many rows to a column, adjusting for all costs little
VISITS_PER_ROW = 4  # the functions that a time-varying control's curve typically uses up
MOST_CONTROLS = 60  # columns of one kind; the time taken grows with the square of their number
MOST_PARTNERS = 10  # that predict the covariate in question; each costs a pass over all columns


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


class Partners(NamedTuple):
    """The further columns that predict d targets."""

    columns: IntArray
    slopes: Array  # (d, columns)


@dataclass(frozen=True, eq=False)
class Candidates:
    """Centred (P, rows) columns, with the keys of their covariates and of the controls."""

    values: Array
    keys: Sequence[Hashable]
    controls: Collection[Hashable]

    def partners(self, asked: Sequence[tuple[Array, Collection[Hashable]]]) -> list[Partners]:
        """For each of some (d, rows) targets, with the keys that are their own.

        The searches advance together, since they all need products with every column.
        """
        if self._is_control.all():
            return [Partners(np.empty(0, np.intp), np.empty((0, 0)))] * len(asked)
        searches = dict(enumerate(self._search(*one) for one in asked))
        answers: dict[int, Array | None] = dict.fromkeys(searches)
        found: dict[int, Partners] = {}
        while answers:
            wanted = {}
            for place, answer in answers.items():
                try:
                    wanted[place] = searches[place].send(answer)  # type: ignore[arg-type]
                except StopIteration as end:
                    found[place] = end.value
            products = np.vstack([self.values[:0], *wanted.values()]) @ self.values.T
            ends = np.cumsum([len(vectors) for vectors in wanted.values()], dtype=np.intp)
            answers = dict(zip(wanted, np.split(products, ends), strict=False))
        return [found[place] for place in searches]

    def _search(
        self, targets: Array, own: Collection[Hashable]
    ) -> Generator[Array, Array, Partners]:
        """Forward selection. It yields vectors, and is sent their products with the columns.

        A covariate enters if its likelihood ratio exceeds the universal threshold, 2 log P.
        """
        barred = np.zeros(len(self.keys), bool)
        for key in own:
            barred[self._columns.get(key, [])] = True
        inside = (barred & self._is_control).any()
        basis, left = self._given(self._is_control & ~barred) if inside else self._given_controls
        rest, found = targets - targets @ basis @ basis.T, list[IntArray]()
        added = new = basis[:, :0]
        barred |= self._is_control
        free = len(basis) - basis.shape[1] - 1
        while len(found) < MOST_PARTNERS and (rows := free - added.shape[1]) > 2:
            sizes = np.vecdot(rest, rest)
            if sizes.max() <= NEGLIGIBLE * np.vdot(targets, targets):
                break
            squares = (yield np.concatenate([rest, new.T])) ** 2
            left = left - squares[len(rest) :].sum(axis=0) if found else left
            shares = np.max(squares[: len(rest)] / np.maximum(sizes, 1e-300)[:, None], axis=0)
            shares /= np.maximum(left, NEGLIGIBLE * len(basis))
            shares[barred] = 0
            best = int(shares.astype(np.float32).argmax())  # rounding must not order equal columns
            if shares[best] <= -np.expm1(-2 * np.log(len(shares) + 1) / rows):
                break
            found.append(self._columns[self.keys[best]])
            new = self.values[found[-1]]
            new = span(new - new @ basis @ basis.T - new @ added @ added.T)
            barred[found[-1]] = True
            added, rest = np.hstack([added, new]), rest - rest @ new @ new.T
        if not found:
            return Partners(np.empty(0, np.intp), np.empty((0, 0)))
        columns = np.concatenate(found)
        chosen = self.values[columns] - self.values[columns] @ basis @ basis.T
        slopes = np.linalg.lstsq(chosen.T, targets.T, rcond=NEGLIGIBLE)[0]
        return Partners(columns, np.asarray(slopes.T, float))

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
