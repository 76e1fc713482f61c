"""What each time-varying covariate is cleared of: nothing, subjects' levels, or their trends too.

A choice is the degree of the polynomial that each subject gets as a fixed effect. Below the
levels, of degree 0, come the covariate's own averages as a control (Mundlak, 1978), and nothing.
The averages keep what a visit of little variance says, as at the baseline of a growth curve.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.checks import Whole
from vcm_bridge.covariance.whitening import Whitening, WorkingModel
from vcm_bridge.errors import OptionError
from vcm_bridge.families.distributions import family_named
from vcm_bridge.inference.clustered.lead_lag import LeadLag
from vcm_bridge.inference.clustered.specification import AVERAGES, LEVELS, LINES, NONE, Finding
from vcm_bridge.inference.standard_errors import summing
from vcm_bridge.model.columns import NEGLIGIBLE
from vcm_bridge.model.design import TermDesign
from vcm_bridge.model.earlier_responses import earlier_responses
from vcm_bridge.model.hausman import hausman

Within = Literal["auto", "none", "levels", "trends"] | Whole

DEGREES = (LINES, 2, 4, 8)  # of the trends that are tried; each step halves the time scale
CONFOUNDED = 0.02  # the level of Hausman's test, and of the test of dynamics that can overrule it
DYNAMIC = 0.01  # the level of that test over all covariates, where it can only add a warning


def choose_degrees(
    design: TermDesign, working: WorkingModel, residuals: Array, within: Within, *, adaptive: bool
) -> tuple[dict[str, int], tuple[Finding, ...]]:
    """By covariate, with what the tests found. `residuals` is the response less the fitted curves.

    Unless `adaptive`, levels are always fixed effects, and "trends" are lines.
    """
    panel, names = design.panel, design.z.names
    whitening, copies = Whitening(panel, working), earlier_responses(panel)
    variation, linear = (
        Variation(design, whitening, residuals),
        not family_named(panel.family).ratio,
    )
    if not linear:  # a working response is wild where its precision is low
        totals = whitening.schedule.totals(whitening.schedule.at_visits(working.precisions))
        residuals = whitening.solve(residuals) / np.sqrt(totals + 1)[panel.subject_index]
    lead_lag = LeadLag(design, design.less_trends(residuals[None])[0])
    asked = {"auto": LEVELS, "none": NONE, "levels": LEVELS, "trends": LINES}.get(
        str(within), within
    )
    assert isinstance(asked, int)
    if isinstance(within, int) and asked + 1 >= (most := int(np.diff(panel.starts).max())):
        raise OptionError(
            f"within={within} takes {within + 1} numbers from each subject, and none has more than "
            f"{most} visits. Give a lower degree."
        )
    pooled = design.between | copies if within == "auto" else design.fixed
    count = max(len({*names} - design.fixed), 1)
    degrees, found = dict.fromkeys(names, NONE), list[Finding]()
    for unit, name in enumerate(names):
        if name in design.fixed:
            continue
        degree = NONE if name in pooled else asked
        if within == "trends" and not variation.leaves_some(unit, LINES):
            degree = LEVELS
        needed, p_value = variation.needed(unit, degree, count)
        if name in panel.constant_units:  # subjects' lines would take most of event time
            needed = degree
        dynamic = float(lead_lag.p_values[unit])
        if name in copies:
            found.append(Finding("earlier response", name, 0.0, degree))
        elif dynamic < (CONFOUNDED if needed > degree else DYNAMIC / count):
            adjusted = dynamic if needed > degree else dynamic * count
            found.append(Finding(lead_lag.cause(unit), name, adjusted, degree))
        elif needed > degree:
            found.append(Finding("trends", name, p_value, needed))
            degree = needed if within == "auto" or (within == "trends" and adaptive) else degree
        elif within == "auto" and adaptive and linear and degree == LEVELS:
            degree = AVERAGES if variation.p_value(unit, AVERAGES, LEVELS) > CONFOUNDED else LEVELS
        degrees[name] = degree
    return degrees, tuple(found)


def confounding_p_value(
    design: TermDesign, working: WorkingModel, residuals: Array, findings: Iterable[Finding]
) -> float | None:
    """Simes's p-value for the covariates acting alike between and within subjects.

    Under independence it is the familiar test of fixed effects against the slope between subjects.
    Feedback and lags part those two without any confounding, so such covariates are left out.
    """
    skipped = design.fixed | {one.name for one in findings if one.cause != "trends"}
    units = [unit for unit, name in enumerate(design.z.names) if name not in skipped]
    if not units or design.panel.n_clusters <= 2:
        return None
    plain = Whitening(design.panel, replace(working, factors=0 * working.factors[:, :1]))
    variation = Variation(design, plain, residuals, LEVELS, whole=True)
    p_values = np.sort([variation.p_value(unit, AVERAGES, LEVELS) for unit in units])
    return float(np.min(p_values * len(units) / np.arange(1, len(units) + 1)))


@dataclass(frozen=True, eq=False)
class Variation:
    """The time-varying covariates' variation, split by the degree of subjects' own polynomials.

    Unless `whole`, the covariates are taken less their subjects' averages.
    """

    design: TermDesign
    whitening: Whitening
    residuals: Array  # (N,)
    highest: int = DEGREES[-1]
    whole: bool = False

    def needed(self, unit: int, degree: int, count: int) -> tuple[int, float]:
        """The lowest degree from this one above which nothing is seen to be confounded, and the
        p-value of the first step, adjusted for that many covariates."""
        higher = [d for d in DEGREES if LEVELS <= degree < d and self.leaves_some(unit, d)]
        steps: list[float] = []
        while higher:
            tests = len(higher) * (1 if steps else count)
            if (p_value := tests * min(self.p_value(unit, degree, d) for d in higher)) > CONFOUNDED:
                break
            steps.append(p_value)
            degree = higher.pop(0)
        return degree, steps[0] if steps else 1.0

    def p_value(self, unit: int, low: int, high: int) -> float:
        """Of one slope in the degrees above `low` up to `high`, and in all higher ones."""
        own = slice(*self.design.z.bounds[unit : unit + 2])
        products, squares = (
            np.stack([one[own, :, low + 1 : high + 1].sum(2), one[own, :, high + 1 :].sum(2)])
            for one in self._sums
        )
        p_values = hausman(products, squares)
        return min(1.0, len(p_values) * float(p_values.min()))

    def leaves_some(self, unit: int, degree: int) -> bool:
        """Whether the covariate changes otherwise than by subjects' polynomials of that degree."""
        squares = self._sums[1][slice(*self.design.z.bounds[unit : unit + 2])].sum(axis=(0, 1))
        return bool(squares[degree + 1 :].sum() > NEGLIGIBLE * squares[1:].sum())

    @cached_property
    def _sums(self) -> tuple[Array, Array]:
        """(P, G, degrees + 1) each column's products with the residuals and with itself, by
        cluster and degree, and lastly in what no polynomial holds."""
        panel, whitening = self.design.panel, self.whitening
        schedule, polynomials = whitening.schedule, whitening.polynomials(self.highest)
        residuals = whitening(self.design.less_trends(self.residuals[None]))
        along, add = (
            schedule.scores(polynomials, residuals),
            summing(panel.clusters, panel.n_clusters),
        )
        sums = np.zeros((2, len(self.design.z.values), panel.n_clusters, self.highest + 2))
        for j, column in enumerate(self.design.z.values):
            levels = 0 if self.whole else self.design.subject_means(column)[panel.subject_index]
            values = whitening((column - levels)[None])
            parts = schedule.scores(polynomials, values)[0]
            for total, pair in zip(sums, ((along[0], residuals), (parts, values)), strict=True):
                total[j, :, : parts.shape[1]] = add @ (parts * pair[0])
                total[j, :, -1] = add @ schedule.totals(values * pair[1])[0] - total[j].sum(axis=1)
        return sums[0], np.maximum(sums[1], 0)


def own_trends(degree: int) -> str:
    """The subjects' polynomials of a degree above 0, in words."""
    return {LINES: "lines", 2: "parabolas"}.get(degree, f"trends of degree {degree}")


def comparison(degree: int) -> str:
    """What an estimate compares, in words."""
    if degree == NONE:
        return "between and within subjects"
    return "within subjects" + f", less their own {own_trends(degree)}" * (degree > LEVELS)
