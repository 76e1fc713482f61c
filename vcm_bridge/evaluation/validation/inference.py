"""The steps from the curves to their bands."""

from collections.abc import Iterator, Mapping

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.errors import UnsuitableMethodError
from vcm_bridge.estimators.paper.differenced import FEW_CLUSTERS, DifferencedInference
from vcm_bridge.estimators.paper.frequencies import Frequencies
from vcm_bridge.estimators.paper.options import DifferencingOptions, SeriesOptions
from vcm_bridge.estimators.paper.projected import ProjectedInference
from vcm_bridge.evaluation.validation.agreement import (
    AMPLIFIED,
    SOLVER,
    Agreement,
    agreement,
    in_r,
    skipped,
)
from vcm_bridge.evaluation.validation.estimation import N_DIFFERENCED, regressions, require_small
from vcm_bridge.inference.debiasing import debias, scaled_lassos
from vcm_bridge.model.scaling import Scaling
from vcm_bridge.panel.panel import Panel
from vcm_bridge.r.calling import call_r
from vcm_bridge.r.method import r_data
from vcm_bridge.solvers.path import LassoPath
from vcm_bridge.solvers.problem import DenseMatrix, Problem

N_TERMS = 3  # the covariates that are debiased from the raw data
PENALTY_SHARE = 0.1  # of the largest penalty, for the lasso that the bands of γ start from
HDI_STOPS_EARLY = 0.01  # of a standard error: its scaled lasso stops at a change of 1e-4 in σ
MOST_HDI_COLUMNS = 2000


def debiasing(panel: Panel, seed: int) -> Iterator[Agreement]:
    """Against the R code of `desparsified`, in standard errors."""
    x, responses = regressions(panel)
    sigmas = _scaled_lassos(x, responses)[1]
    yield agreement(
        "scaled lasso, noise level", sigmas, in_r("scaled_sigmas", x, responses), SOLVER
    )
    columns = np.arange(min(N_TERMS, x.shape[1]))
    r = in_r("debiased_steps", r_data(panel, seed=seed), columns + 1)
    pooled, sandwich = (
        [native.combination({term: 1.0})[0] for term in list(native.columns)[:N_TERMS]]
        for native in (
            ProjectedInference(panel, SeriesOptions(standard_errors="pooled"), n_basis=1),
            ProjectedInference(panel, SeriesOptions(standard_errors="sandwich"), n_basis=1),
        )
    )
    # A frequency at which all subjects agree has no error to measure in.
    unit = np.maximum(r["errors"], 1e-6 * r["errors"].max(axis=1, keepdims=True))
    for quantity, ours, theirs in (
        ("debiased estimates", [one.estimates for one in pooled], r["estimates"]),
        ("standard errors", [one.standard_errors for one in pooled], r["errors"]),
        ("sandwich errors", [one.standard_errors for one in sandwich], r["sandwich"]),
    ):
        yield agreement(quantity, ours, theirs, AMPLIFIED, unit)
    freedom = [one.degrees_of_freedom for one in sandwich]
    yield agreement("sandwich degrees of freedom", freedom, r["freedom"], AMPLIFIED)


def varying_bands(panel: Panel, seed: int) -> Iterator[Agreement]:
    """γ's band, from the raw data to its limits, for the first covariate that has one."""
    if len(Scaling.of(panel.z).columns) == 0:
        raise UnsuitableMethodError("No covariate varies in time.")
    size = min(N_DIFFERENCED, Frequencies(panel).size)
    require_small(panel.z.size * size)
    options = DifferencingOptions(n_basis=size)
    data = options.differences(panel, Scaling.of(panel.z))
    path = LassoPath(data.problem(size), data.response)
    alpha, column = PENALTY_SHARE * path.alpha_max, 0
    while column in data.clocks and column + 1 < len(data.terms):
        column += 1
    native = DifferencedInference(panel, options, path.solve(alpha).reshape(size, -1))
    ours, shares = native.combination({int(data.terms[column]): 1.0})
    times = np.linspace(0, 1, 41)
    r = in_r("varying_steps", r_data(panel, seed=seed), column + 1, size, alpha, times)
    errors = np.linalg.norm(shares, axis=0)
    yield agreement("debiased estimates", ours.estimates, r["estimates"], AMPLIFIED, r["errors"])
    yield agreement("clustered standard errors", errors, r["errors"], AMPLIFIED, r["errors"])
    if r["freedom"].item() < FEW_CLUSTERS - 1:
        yield skipped("limits of the band", "It rests on few subjects, and is widened natively.")
        return
    band = ours.band(times, 0.95, "simultaneous")
    half_width = (r["upper"] - r["lower"]) / 2
    limits = [band.lower, band.upper], [r["lower"], r["upper"]]
    yield agreement("limits of the band", *limits, AMPLIFIED, half_width)


def hdi(panel: Panel, seed: int) -> Iterator[Agreement]:
    """Against hdi::lasso.proj. Both get ridge residuals as scores, since any scores will do."""
    x, responses = regressions(panel)
    if not 3 <= x.shape[1] <= MOST_HDI_COLUMNS:
        raise UnsuitableMethodError(f"hdi is run on 3 to {MOST_HDI_COLUMNS} covariates.")
    x = x / x.std(axis=0, ddof=1)  # hdi's scale, on which its penalty then acts
    scores = np.linalg.solve(x @ x.T + len(x) * np.eye(len(x)), x)
    yield from against_hdi(x, responses, call_r("hdi.R", "lasso_proj", x, responses, scores).value)


def against_hdi(x: Array, responses: Array, r: Mapping[str, Array]) -> Iterator[Agreement]:
    """`r` is what `lasso_proj` of hdi.R returns for these responses and columns, scaled as by R."""
    starts = {
        "hdi's initial fit": ((r["initial"], r["sigmas"]), SOLVER),
        "our scaled lasso": (_scaled_lassos(x, responses), HDI_STOPS_EARLY),
    }
    for name, ((initial, sigmas), tolerance) in starts.items():
        if not sigmas.all():
            yield skipped(f"all, from {name}", "The fit interpolates, and leaves no noise level.")
            continue
        estimates, errors = debias(r["scores"], x, initial, responses - x @ initial, sigmas)
        yield agreement(
            f"estimates, from {name}", estimates, r["estimates"], tolerance, r["errors"]
        )
        yield agreement(
            f"standard errors, from {name}", errors, r["errors"], tolerance, r["errors"]
        )


def _scaled_lassos(x: Array, responses: Array) -> tuple[Array, Array]:
    """(p, K) coefficients and (K,) noise levels."""
    problem = Problem.on_all_rows(DenseMatrix(x), np.ones((len(x), 1)))
    fits = scaled_lassos(problem, responses)
    return np.column_stack([fit.coefficients for fit in fits]), np.array(
        [fit.sigma for fit in fits]
    )
