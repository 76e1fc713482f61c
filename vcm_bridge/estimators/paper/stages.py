"""The paper's two stages run in turn (its section 4), and their result in the user's units."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vcm_bridge.arrays import Array, IntArray
from vcm_bridge.basis import Family, FourierBasis
from vcm_bridge.checks import Whole, checked
from vcm_bridge.errors import UnsuitableMethodError, listing
from vcm_bridge.estimators.paper.differenced import DifferencedInference
from vcm_bridge.estimators.paper.frequencies import Frequencies
from vcm_bridge.estimators.paper.invariant_stage import fit_invariant
from vcm_bridge.estimators.paper.options import DifferencingOptions, SeriesOptions
from vcm_bridge.estimators.paper.periodicity import NOT_PERIODIC, plainly_not_periodic
from vcm_bridge.estimators.paper.projected import ProjectedInference
from vcm_bridge.estimators.paper.staged import StagedInference
from vcm_bridge.estimators.paper.varying_stage import fit_varying
from vcm_bridge.limits import require_memory
from vcm_bridge.model.curves import Curves
from vcm_bridge.model.design import TermDesign
from vcm_bridge.model.dropout import dropout_warning
from vcm_bridge.model.folds import make_folds
from vcm_bridge.model.scaling import Scaling
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.fit import Fit
from vcm_bridge.solvers.selection import NOT_CONVERGED

FEWEST_FOR_BANDS = 7


@dataclass
class Stages:
    """A fit in the making: `difference` if anything varies in time, `project`, then `result`."""

    panel: Panel
    seed: int
    warnings: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        checked("seed", self.seed, Whole)
        require_memory(
            3 * self.panel.x.nbytes + 2 * self.panel.z.nbytes, "The fit", "Use fewer covariates."
        )
        self._response = self.panel.response
        self._coefficients = np.zeros((1, len(self.panel.terms)))
        self._family: Family = FourierBasis
        self._differenced: DifferencedInference | None = None
        self._projected: ProjectedInference | None = None

    def difference(self, options: DifferencingOptions) -> None:
        """Estimate γ, and leave y − z'γ̂ for `project`."""
        panel, self._family = self.panel, options.family
        scaling = options.scaling(panel.z)
        if len(scaling.columns) == 0:
            return
        self._frequencies(options)
        data = options.differences(panel, scaling)
        pairs = data.pairs
        if len(data.clocks):
            self.warnings.append(
                f"{listing(data.names(data.clocks))} change with time alone, so differencing "
                "cannot tell them from the intercept, and their curves are zero. Remove them, or "
                "use their value at the first visit."
            )
        slow = TermDesign.standardised(panel, panel.response).between
        if names := [name for name in panel.units if name in slow - {*data.names(data.clocks)}]:
            self.warnings.append(
                f"{listing(names)}: apart from a trend that all subjects share, too little changes "
                "within subjects for differencing to determine the curve, so the other curves are "
                "not adjusted for it. Name it under time_invariant, or use joint."
            )
        folds = self._folds(options, penalised=True, rows=pairs.later)
        stage = fit_varying(data, folds, options)
        self._note(stage.details, stage.converged)
        self.details.update(
            pairs=pairs.kind,
            bandwidth=pairs.bandwidth,
            pairs_kept=len(pairs.later),
            pairs_possible=pairs.n_possible,
        )
        self._add(stage.coefficients, scaling, first=1 + len(panel.x_names))
        self._response = panel.response - data.contribution(stage.coefficients)
        lasso, size = options.solver == "lasso", len(stage.coefficients)
        affordable = len(pairs.later) // max(10, 0 if lasso else 3 * len(scaling.columns))
        # The size that predicts best over all curves cuts the largest short, by more than its
        # narrow band allows for. So the bands take half as many functions again, in whole waves.
        most = min(data.max_basis, affordable)
        extra = max(_band_size(size, most), min((size + (size + 1) // 2) | 1, most)) - size
        padded = np.pad(stage.coefficients, ((0, extra), (0, 0)))
        self._differenced = DifferencedInference(panel, options, padded)

    def project(self, options: SeriesOptions, *, covariates: bool = True) -> None:
        """Estimate the intercept curve and, unless `covariates` is false, β."""
        panel, self._family = self.panel, options.family
        scaling = options.scaling(panel.x if covariates else panel.x[:, :0])
        self._check_unpenalized(options, covariates)
        if len(scaling.columns) == 0 and not options.intercept:
            return
        frequencies = self._frequencies(options)
        first_visits = frequencies.starts[:-1]
        stage = fit_invariant(
            scaling.apply(panel.x if panel.n_subjects > 1 else panel.x[panel.subject_index]),
            [panel.x_names[j] for j in scaling.columns],
            options.free_columns(panel, 1 + scaling.columns),
            frequencies.project(self._response, intercept=options.intercept),
            self._folds(options, penalised=len(scaling.columns) > 0, rows=first_visits),
            options,
        )
        self._note(stage.details, stage.converged)
        size = len(stage.intercepts)
        to_family = frequencies.basis.to_family[:size, :size]
        self._add(to_family @ stage.coefficients, scaling, first=1)
        self._coefficients[:size, 0] += to_family @ stage.intercepts
        if options.basis == "periodic" and plainly_not_periodic(panel, size):
            self.warnings.append(NOT_PERIODIC)
        self._projected = ProjectedInference(
            panel, options, _band_size(size, frequencies.size), covariates, self._differenced
        )

    def result(self, method: str) -> Fit:
        curves = Curves(self._family(len(self._coefficients)), self._coefficients)
        self.warnings += dropout_warning(self.panel, curves)
        return Fit(
            method,
            self.panel,
            curves,
            StagedInference(self.panel, self._projected, self._differenced),
            self.details,
            warnings=tuple(dict.fromkeys(self.warnings)),
        )

    def _check_unpenalized(self, options: SeriesOptions, covariates: bool) -> None:
        """Say which of the terms that must be kept cannot be."""
        panel = self.panel
        named = [
            panel.terms[1 + j] for j in options.free_columns(panel, np.arange(1, len(panel.terms)))
        ]
        if not covariates and (lost := [name for name in named if name in panel.x_names]):
            raise UnsuitableMethodError(
                f"differencing cannot keep {listing(lost)} unpenalized: it removes what does not "
                "vary within subjects. Use 'two-stage'."
            )
        if options.intercept and (flat := [k for k in named if np.ptp(panel.column(k)) == 0]):
            self.warnings.append(
                f"The unpenalized {listing(flat)} never vary, so their curves are zero."
            )

    def _frequencies(self, options: SeriesOptions) -> Frequencies:
        frequencies = options.frequencies(self.panel)
        if frequencies.size > frequencies.well_seen:
            self.warnings.append(
                f"The visit times support {frequencies.well_seen} basis functions well, not "
                f"n_basis={frequencies.size}: the curves may swing where visits are few."
            )
        return frequencies

    def _folds(self, options: SeriesOptions, *, penalised: bool, rows: IntArray) -> IntArray | None:
        needs_penalty = penalised and options.solver == "lasso" and options.penalty is None
        if options.n_basis is not None and not needs_penalty:
            return None
        folds = make_folds(self.panel, options.n_folds, self.seed)[rows]
        if len(np.unique(folds)) < 2:
            raise UnsuitableMethodError(
                "Too few subjects have a pair of close visits for cross-validation. Raise the "
                "bandwidth, or fix n_basis and penalty."
            )
        return folds

    def _add(self, standardised: Array, scaling: Scaling, first: int) -> None:
        """Enter (K, columns) coefficients; centring their covariates moves the intercept."""
        size = len(standardised)
        missing = max(0, size - len(self._coefficients))
        self._coefficients = np.pad(self._coefficients, ((0, missing), (0, 0)))
        in_own_units = standardised / scaling.scales
        self._coefficients[:size, first + scaling.columns] = in_own_units
        self._coefficients[:size, 0] -= in_own_units @ scaling.centres

    def _note(self, details: dict[str, Any], converged: bool) -> None:
        self.details.update(details)
        if not converged:
            self.warnings.append(NOT_CONVERGED)


def _band_size(fitted: int, most: int) -> int:
    """Cross-validation can settle for a few functions, whose bias no band would cover."""
    return max(fitted, min(FEWEST_FOR_BANDS, most))
