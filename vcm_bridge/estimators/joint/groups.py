"""The random levels or curves of groups, such as schools or raters."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from vcm_bridge.arrays import Array
from vcm_bridge.estimators.joint import settings
from vcm_bridge.estimators.joint.group_steps import Members, Shared
from vcm_bridge.estimators.joint.priors import projection, smooth_shapes
from vcm_bridge.model.bases import Basis
from vcm_bridge.panel.grouping import Grouping
from vcm_bridge.panel.panel import Panel
from vcm_bridge.terms.term import Term


class GroupEffects(NamedTuple):
    """A value of one grouping's effects. Draws have further axes in front."""

    factors: Array  # (R, K)
    weights: Array  # (R, Q)


@dataclass(frozen=True, eq=False)
class Groups:
    """One grouping. Its effects are made of factors and weights, as the subjects' curves are."""

    grouping: Grouping
    basis: Basis
    panel: Panel
    terms: list[Term]

    @property
    def count(self) -> int:
        return len(self.grouping.ids)

    @property
    def hold_subjects(self) -> bool:
        """Whether no subject changes its group."""
        return len(self.members.subjects) == self.panel.n_subjects

    @cached_property
    def members(self) -> Members:
        index = np.array(self.grouping.index)
        visits = np.argsort(index, kind="stable")
        keys = np.column_stack([index, self.panel.subject_index])[visits]
        spells = np.flatnonzero(np.r_[True, np.diff(keys, axis=0).any(axis=1), True])
        groups, subjects = keys[spells[:-1]].T.copy()
        bounds = np.searchsorted(groups, np.arange(self.count + 1))
        return Members(visits, spells, subjects, bounds, index)

    @cached_property
    def shared(self) -> list[Shared]:
        """For each term, the columns that have most of their sum of squares between the groups."""
        index, panel, found = self.members.groups, self.panel, []
        sizes = np.bincount(index)
        for term in self.terms:
            by_subject, columns = term.covariates.by_subject, term.fitted_columns
            places = np.array(panel.subject_index) if by_subject else np.arange(len(index))
            means = columns @ sparse.csr_array((1 / sizes[index], (places, index)))
            between, whole = means**2 @ sizes, columns**2 @ np.bincount(places)
            own = np.flatnonzero(between > settings.BETWEEN_GROUPS * whole)
            units = np.searchsorted(term.bounds, own, side="right") - 1
            onto = np.ascontiguousarray(projection(term.time, self.basis))
            found.append(Shared(own, units, np.ascontiguousarray(means[own]), places, onto))
        return found

    def first_effects(self) -> GroupEffects:
        """Zero, with smooth factors of variance ¼."""
        root = np.sqrt(smooth_shapes(self.basis)[min(1, self.basis.size - 1)] / 4)
        factors = root[: settings.GROUP_FACTORS]
        return GroupEffects(factors, np.zeros((len(factors), self.count)))

    def values(self, curves: Array) -> Array:
        """(N,) at the visits, from each group's (Q, K) coefficients."""
        return np.asarray(np.vecdot(curves[self.grouping.index], self.basis(self.panel.unit_time)))
