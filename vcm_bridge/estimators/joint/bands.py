"""Bands and tests for a joint fit.

A term's column is cleared of its controls, and its curve refitted on what is left. The variance
is the larger of the model's and the subject-level jackknife's.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.errors import InferenceError, listing
from vcm_bridge.estimators.joint.bases import Families
from vcm_bridge.estimators.joint.candidates import descending
from vcm_bridge.estimators.joint.controls import Controls, span
from vcm_bridge.estimators.joint.noise import Weights
from vcm_bridge.estimators.joint.refit import Refit
from vcm_bridge.estimators.joint.stage import Stage
from vcm_bridge.inference.nodewise import COLLINEAR, NEARLY_COLLINEAR
from vcm_bridge.inference.tube import Tube
from vcm_bridge.model.band import Band, BandKind
from vcm_bridge.model.curves import Curves
from vcm_bridge.panel.panel import Panel

FEWEST_SUBJECTS = 4
GRID_SIZE = 201
FEW_DEGREES = 3.0


@dataclass(frozen=True, eq=False)
class Setting:
    """The regression in which a kind of term is judged."""

    stage: Stage
    columns: Array  # (P, rows) the stage's own, or for the intercept the same uncentred
    weights: Weights
    families: Families
    by_subject: bool  # whether a row is a subject
    inherited: Array  # (N, draws) errors that the first stage's estimate may have left

    @cached_property
    def refit(self) -> Refit:
        return Refit(self.stage.covariates, self.weights, self.families, self.stage.basis)

    @cached_property
    def controls(self) -> Controls:
        order = descending(self.stage.evidence)
        likely = order[self.stage.inclusion[order] > 0.5]
        if self.by_subject:
            return Controls(self.columns, likely, self.columns.shape[1])
        room = int(self.weights.freedom) // self.stage.basis.size
        return Controls(self.filtered(self.columns.T).T, likely, room)

    def filtered(self, values: Array) -> Array:
        """What of (rows, ...) values counts when columns are compared."""
        return values if self.by_subject else self.weights(values) * self.weights.variance

    def residual(self, kept: IntArray) -> Array:
        """(N,) with only the `kept` covariates' curves taken out: the others would overfit it."""
        stage, others = self.stage, np.setdiff1d(self.stage.selected, kept)
        functions = stage.basis(stage.covariates.visits.unit_time)
        covariates = replace(stage.covariates, columns=self.columns)
        return stage.residual + covariates.fitted(others, stage.coefficients[others], functions)


@dataclass(frozen=True, eq=False)
class JointInference:
    """Works on the scale of the stages, where the response is divided by `unit`."""

    meaning: ClassVar[Literal["confidence"]] = "confidence"
    panel: Panel
    curves: Curves
    invariant: Stage
    varying: Stage | None
    families: Families
    unit: float
    _tubes: dict[int, Tube] = field(default_factory=dict)

    def band(self, term: int, unit_time: Array, level: float, kind: BandKind) -> Band:
        return self._tube(term).band(unit_time, level, kind)

    def p_value(self, term: int) -> float:
        return self._tube(term).p_value()

    def _tube(self, term: int) -> Tube:
        if term not in self._tubes:
            self._tubes[term] = self._debias(term)
        return self._tubes[term]

    def _debias(self, term: int) -> Tube:
        setting, own = self._locate(term)
        covariates, panel = setting.stage.covariates, self.panel
        column = np.ones(panel.n_subjects) if own is None else setting.columns[own]
        controls = setting.controls(setting.filtered(column), own)
        space = self._control_space(setting, controls, own)
        cleared, warnings = self._clear(term, setting, column, controls, space)
        scale = self.unit / (1.0 if own is None else covariates.scales[own])
        curve = self.curves(panel.unit_time, [term])[:, 0] / scale
        residual = setting.residual(controls if own is None else np.r_[controls, own])
        values = residual + covariates.at_visits(cleared) * (curve - curve.mean())
        solution = setting.refit.solve(
            cleared, values, (self.varying or self.invariant).spread ** 2
        )
        weighted = setting.weights(values - solution.block @ solution.estimates)
        if setting.by_subject:
            scores = covariates.row_scores(weighted, solution.basis(panel.unit_time))
            room = np.maximum(1 - np.sum(space**2, axis=1), 1e-8)
            scores = (scores - space @ (space.T @ scores)) * (cleared / room)[:, None]
        else:
            scores = covariates.visits.totals(solution.block * weighted[:, None])
        shifts = solution.covariance @ solution.block.T @ setting.inherited
        covariances = (
            np.array([solution.covariance, solution.jackknife(scores)]) + shifts @ shifts.T
        )
        grid = panel.time_map.to_unit(panel.time_map.grid(GRID_SIZE))
        most = panel.n_subjects - 1 - space.shape[1] * setting.by_subject
        freedom = np.clip(solution.freedom(grid), 1, max(most, 1))
        if np.median(freedom) < FEW_DEGREES:
            warnings += (f"The band for {panel.terms[term]!r} rests on very few subjects.",)
        estimates = (solution.estimates + curve.mean() * np.eye(solution.basis.size)[0]) * scale
        return Tube(solution.basis, estimates, covariances * scale**2, grid, freedom, warnings)

    def _locate(self, term: int) -> tuple[Setting, int | None]:
        """The term's setting, and its place among that setting's columns."""
        name = self.panel.terms[term]
        if self.panel.n_subjects < FEWEST_SUBJECTS:
            raise InferenceError(
                f"{name!r} has no band: its errors are judged across subjects, which takes "
                f"{FEWEST_SUBJECTS}, and there are {self.panel.n_subjects}."
            )
        if np.ptp(self.panel.response) == 0:
            raise InferenceError(f"{name!r} has no band: the response never varies.")
        if term == 0:
            return self._for_intercept, None
        for stage in (self.invariant, self.varying):
            if stage is not None and term in stage.covariates.positions:
                setting = self._for_invariant if stage is self.invariant else self._for_varying
                return setting, int(np.searchsorted(stage.covariates.positions, term))
        raise InferenceError(
            f"{name!r} has no band: it is the same for all subjects, so the data cannot tell its "
            "curve from the intercept's."
        )

    def _control_space(self, setting: Setting, controls: IntArray, own: int | None) -> Array:
        columns = setting.columns[controls]
        return span(columns if own is None else np.vstack([columns, np.ones(columns.shape[1])]))

    def _clear(
        self, term: int, setting: Setting, column: Array, controls: IntArray, space: Array
    ) -> tuple[Array, tuple[str, ...]]:
        """The part of the column that its controls do not explain, and any warning."""
        filtered = setting.filtered(space).T if space.size else space.T
        cleared = column - space @ np.linalg.lstsq(filtered @ space, filtered @ column)[0]
        share = (cleared @ setting.filtered(cleared)) / (column @ setting.filtered(column))
        if share >= NEARLY_COLLINEAR or (term == 0 and share > COLLINEAR):
            return cleared, ()
        sizes = np.abs(np.linalg.lstsq(setting.columns[controls].T, column - cleared)[0])
        positions = setting.stage.covariates.positions[
            controls[sizes > 0.05 * sizes.max(initial=0)]
        ]
        name, partners = self.panel.terms[term], listing(self.panel.terms[j] for j in positions)
        if share <= COLLINEAR:
            raise InferenceError(
                f"{name!r} has no band: the data cannot tell its curve from those of {partners}, "
                "which it repeats. Remove one of them."
            )
        return cleared, (f"{name!r} is nearly collinear with {partners}, which widens its band.",)

    @cached_property
    def _for_invariant(self) -> Setting:
        stage = self.invariant
        inherited = self._inherited(stage.weights, centred=True)
        return Setting(
            stage, stage.covariates.columns, stage.weights, self.families, True, inherited
        )

    @cached_property
    def _for_intercept(self) -> Setting:
        stage, covariates = self.invariant, self.invariant.covariates
        columns = covariates.columns + (covariates.means / covariates.scales)[:, None]
        inherited = self._inherited(stage.mean_weights, centred=False)
        return Setting(stage, columns, stage.mean_weights, self.families, True, inherited)

    @cached_property
    def _for_varying(self) -> Setting:
        assert self.varying is not None
        stage, none = self.varying, np.empty((self.panel.n_visits, 0))
        return Setting(stage, stage.covariates.columns, stage.weights, self.families, False, none)

    def _inherited(self, weights: Weights, *, centred: bool) -> Array:
        """W z'(γ − γ̂) / √draws, for each posterior draw of γ."""
        if self.varying is None:
            return np.empty((self.panel.n_visits, 0))
        stage, covariates = self.varying, self.varying.covariates
        if not centred:
            values = self.panel.z[:, covariates.positions - 1 - len(self.panel.x_names)]
            covariates = replace(covariates, columns=(values / covariates.scales).T)
        functions = stage.basis(self.panel.unit_time)
        estimate = covariates.fitted(stage.selected, stage.coefficients[stage.selected], functions)
        errors = [covariates.fitted(*draw, functions) - estimate for draw in stage.draws]
        return weights(np.column_stack(errors)) / np.sqrt(len(errors))
