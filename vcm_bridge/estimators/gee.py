"""The plain rival with standard errors: generalised estimating equations."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.basis import MOST_SMOOTH
from vcm_bridge.checks import CheckedOptions, Count, TermNames
from vcm_bridge.covariance.estimation import estimate_errors
from vcm_bridge.covariance.unstructured import estimate_unstructured, why_not_unstructured
from vcm_bridge.covariance.whitening import WorkingModel
from vcm_bridge.errors import OptionError, UnsuitableMethodError
from vcm_bridge.estimators.gee_families import Correlation, solve_equations
from vcm_bridge.families.names import FAMILIES
from vcm_bridge.inference.clustered.planning import InferencePlan, between_subjects
from vcm_bridge.inference.clustered.within import Within
from vcm_bridge.inference.curve_variance import covariates
from vcm_bridge.limits import require_memory
from vcm_bridge.model.bases import Basis
from vcm_bridge.model.curves import Curves
from vcm_bridge.model.design import TermDesign
from vcm_bridge.model.dropout import dropout_warning
from vcm_bridge.model.population import population_values
from vcm_bridge.model.scaling import Scaling
from vcm_bridge.model.wild import left_out, wild_responses, without_wild
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.findings import covariates_named
from vcm_bridge.results.fit import Fit

DEFAULT_SIZES = (4, 12)  # functions in a covariate's curve, and in the mean curve
MOST_ROUNDS = {"independence": 0, "exchangeable": 50, "functional": 4}  # of the covariance
TOLERANCE = 1e-10  # of the residuals' size
UNCONVERGED = (
    "The unstructured covariance did not converge, as when few subjects are seen at some times. "
    "The errors are robust to that, and the allowance for drop-out is not. Use joint."
)


@dataclass(frozen=True, kw_only=True)
class Gee(CheckedOptions):
    """Unpenalised curves by generalised least squares, with cluster-robust (CR2) errors.

    It selects nothing, and so is for few covariates. For binary and count responses its curves are
    population averages.

    Parameters
    ----------
    working : {"exchangeable", "independence", "functional", "unstructured"}
        The working covariance within a subject: equal correlations, none, a random curve, or a free
        one between the times of a schedule. The last, with `n_basis` the number of those times,
        gives the estimates of a trial's mixed model for repeated measures (MMRM).
    n_basis : int, optional
        Smooth functions in every curve, the intercept's too: 1 is a constant, 2 a line, 3 a
        parabola, and one for each distinct time is a free value at each. By default 4, and 12 for
        the intercept, or as many as there are times. Where sparse events leave 12 without a
        solution, the intercept gets 6.
    constant : sequence of str, or "all"
        Terms or factors that get one number, and not a curve.
    within : {"auto", "none", "levels", "trends"} or int
        What a time-varying covariate is cleared of: nothing, subjects' levels (fixed effects), or
        their own straight lines too. "auto" chooses for each, and guards against confounding. A
        number is the degree of each subject's own polynomial.
    keep_wild : bool
        False leaves out the responses that lie wildly far from the rest. They are named either way.

    Examples
    --------
    >>> import vcm_bridge as vcm
    >>> panel = vcm.Design(n_subjects=60, n_invariant=3, n_active=1).generate(0)
    >>> table = vcm.fit(panel, "gee", working="independence", n_basis=7).effects()
    """

    name: ClassVar[str] = "gee"
    uses_clusters: ClassVar[bool] = True
    takes_repeats: ClassVar[bool] = True
    families: ClassVar[tuple[str, ...]] = FAMILIES
    takes_weights: ClassVar[bool] = True
    takes_groups: ClassVar[bool] = True
    working: Literal["exchangeable", "independence", "functional", "unstructured"] = "exchangeable"
    n_basis: Count | None = None
    constant: TermNames = ()
    within: Within = "auto"
    keep_wild: bool = True

    def unsuitable(self, panel: Panel) -> str | None:
        """Why it cannot fit so many curves, or that working covariance, if it cannot."""
        if self.working == "unstructured" and (reason := why_not_unstructured(panel)):
            return f"working='unstructured' {reason} Use working='functional'."
        count = self._n_columns(panel)
        if len(panel.x_names) + 1 < panel.n_subjects and count < panel.n_visits:
            return None
        return (
            f"gee selects nothing, and cannot fit {count} coefficients of {len(panel.terms) - 1} "
            f"covariates to {panel.n_visits} visits of {panel.n_subjects} subjects. Use joint, "
            "fewer covariates, a lower n_basis, or constant."
        )

    def fit(self, panel: Panel, *, seed: int = 0) -> Fit:
        """Fit the curves.

        Parameters
        ----------
        panel : Panel
            The data.
        seed : int
            Not used: nothing is left to chance.

        Returns
        -------
        Fit
        """
        if reason := self.unsuitable(panel):
            raise UnsuitableMethodError(reason)
        needed = 64 * panel.n_visits * self._n_columns(panel)
        require_memory(needed, "The gee fit", "Use fewer covariates, or joint.")
        if not panel.continuous:
            return self._generalised(panel)
        wild = wild_responses(panel) & (not self.keep_wild)
        given = 1.0 if panel.weights is None else panel.weights / panel.weights.mean()
        weights = np.where(wild, 0.0, given)
        response, sizes = without_wild(panel, wild), self._sizes(panel)
        design = TermDesign.standardised(panel, response)
        plan = InferencePlan(panel, self.within, self._constant(panel), design)
        working, pooled, details = self._working_model(plan, response, weights)
        inference = plan.unpenalised(working, pooled, *sizes)
        details |= {"n_basis": sizes[0], "mean_n_basis": sizes[1], **inference.details}
        details |= {"working": self.working, **left_out(wild)}
        curves, warnings = inference.curves(), between_subjects(inference, self.within)
        warnings += (UNCONVERGED,) * (not details.get("converged", True))
        if self.working in ("independence", "exchangeable"):
            warnings += dropout_warning(panel, curves, "Use joint, or working='functional'.")
        return Fit(self.name, panel, curves, inference, details, warnings=warnings)

    def _constant(self, panel: Panel) -> tuple[str, ...]:
        return (*covariates_named(panel, self.constant), *panel.constant_units)

    def _generalised(self, panel: Panel) -> Fit:
        sizes, ones = self._sizes(panel), np.ones(panel.n_visits)
        details: dict[str, Any] = {}
        choices = [sizes]
        if self.n_basis is None and sizes[1] // 2 >= sizes[0]:
            choices.append((sizes[0], sizes[1] // 2))

        def exchangeable(pearson: Array) -> Correlation:
            details["correlation"] = correlation = _correlation(panel, pearson, ones)
            return ones / (1 - correlation), np.sqrt(correlation) * ones[:, None]

        def functional(pearson: Array) -> Correlation:
            found = WorkingModel.of(panel, pearson, estimate_errors(panel, pearson), ones)
            return found.precisions, found.factors

        def unstructured(pearson: Array) -> Correlation:
            return estimate_unstructured(panel, pearson, ones[:, None][:, :0], ones).by_visit()

        design = TermDesign.standardised(panel, panel.response)
        plan = InferencePlan(panel, self.within, self._constant(panel), design)
        costly = {"functional": functional, "unstructured": unstructured}
        correlate = {"exchangeable": exchangeable, **costly}.get(self.working)
        rounds = MOST_ROUNDS["functional"] * (self.working in costly)
        inference, found, warnings = solve_equations(
            plan, choices, self._n_columns(panel), correlate, rounds
        )
        details |= {"working": self.working, **found, **inference.details}
        warnings += between_subjects(inference, self.within)
        return Fit(self.name, panel, inference.curves(), inference, details, warnings=warnings)

    def _working_model(
        self, plan: InferencePlan, response: Array, weights: Array
    ) -> tuple[WorkingModel, Curves, dict[str, Any]]:
        """The covariance and the curves without fixed effects, each estimated given the other."""
        panel, plain, sizes = plan.panel, replace(plan, within="none"), self._sizes(plan.panel)
        if self.working == "unstructured":
            working, converged = self._unstructured(plan, response, weights)
            curves = plain.unpenalised(working, None, *sizes).curves()
            return working, curves, {"converged": converged}
        scale = np.full(panel.n_subjects, float(np.std(response)) or 1.0)
        working = WorkingModel(response, weights, np.zeros((panel.n_visits, 1)), scale)
        curves, details = plain.unpenalised(working, None, *sizes).curves(), {}
        residuals = response - population_values(panel, curves)
        for _ in range(MOST_ROUNDS[self.working]):
            if np.abs(residuals).max() <= TOLERANCE * scale[0]:
                break
            if self.working == "functional":
                errors = estimate_errors(
                    panel, residuals, np.where(weights > 0, weights, TOLERANCE)
                )
                working = WorkingModel.of(panel, response, errors, weights)
            else:
                details["correlation"] = correlation = _correlation(panel, residuals, weights)
                spreads = 1 / np.sqrt(np.where(weights > 0, weights, 1))[:, None]
                precisions, factors = weights / (1 - correlation), np.sqrt(correlation) * spreads
                working = WorkingModel(response, precisions, factors, scale)
            curves, before = plain.unpenalised(working, None, *sizes).curves(), residuals
            residuals = response - population_values(panel, curves)
            if np.abs(residuals - before).max() <= TOLERANCE * np.abs(residuals).max():
                break
        return working, curves, details

    def _unstructured(
        self, plan: InferencePlan, response: Array, weights: Array
    ) -> tuple[WorkingModel, bool]:
        """The covariance by REML, and whether that converged."""
        panel, (size, mean_size) = plan.panel, self._sizes(plan.panel)
        functions = Basis(False, max(size, mean_size))(panel.unit_time)
        blocks = [functions[:, :mean_size]]
        for name, own in panel.units.items():
            values = covariates(panel, [panel.terms[j] for j in own])
            values = Scaling.of(values).apply(values)
            blocks += [
                values * one[:, None] for one in functions.T[: 1 if name in plan.constant else size]
            ]
        roots, scale = np.sqrt(weights), float(np.std(response)) or 1.0
        found = estimate_unstructured(
            panel, roots * response / scale, roots[:, None] * np.hstack(blocks), weights
        )
        precisions, factors = found.by_visit()
        factors = factors / np.where(roots > 0, roots, 1)[:, None]
        scales = np.full(panel.n_subjects, scale)
        return WorkingModel(response, weights * precisions, factors, scales), found.converged

    def _sizes(self, panel: Panel) -> tuple[int, int]:
        most = min(len(np.unique(panel.time)), MOST_SMOOTH)
        if self.n_basis is None:
            return min(DEFAULT_SIZES[0], most), min(DEFAULT_SIZES[1], most)
        if self.n_basis > MOST_SMOOTH:
            raise OptionError(f"n_basis must be at most {MOST_SMOOTH}, not {self.n_basis}.")
        return min(self.n_basis, most), min(self.n_basis, most)

    def _n_columns(self, panel: Panel) -> int:
        size, mean_size = self._sizes(panel)
        flat = self._constant(panel)
        widths = (len(own) * (1 if name in flat else size) for name, own in panel.units.items())
        return mean_size + sum(widths)


def _correlation(panel: Panel, residuals: Array, weights: Array) -> float:
    """Liang and Zeger's moment estimate, without their corrections for the fit, as in geepack.

    It is kept between 0 and 0.999, where a random intercept can stand for it.
    """
    pearson = residuals / np.abs(residuals).max() * np.sqrt(weights)
    sums, squares, counts = (
        np.add.reduceat(values, panel.starts[:-1])
        for values in (pearson, pearson**2, (weights > 0) * 1.0)
    )
    products = np.sum(sums**2 - squares) / max(counts @ (counts - 1), 1)
    return float(np.clip(products / (squares.sum() / counts.sum()), 0, 0.999))
