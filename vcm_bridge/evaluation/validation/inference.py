"""The steps from the curves to their bands."""

from collections.abc import Iterator, Mapping

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.errors import UnsuitableMethodError
from vcm_bridge.estimators.paper.frequencies import Frequencies
from vcm_bridge.estimators.paper.projected import ProjectedInference
from vcm_bridge.evaluation.validation.agreement import (
    AMPLIFIED,
    SOLVER,
    Agreement,
    agreement,
    in_r,
    skipped,
)
from vcm_bridge.evaluation.validation.estimation import regressions
from vcm_bridge.inference.debiasing import debias, scaled_lasso
from vcm_bridge.model.scaling import Scaling
from vcm_bridge.panel.panel import Panel
from vcm_bridge.r.calling import call_r
from vcm_bridge.r.method import r_data
from vcm_bridge.solvers.problem import DenseMatrix, Problem

N_TERMS = 3  # the covariates that are debiased from the raw data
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
    native = ProjectedInference(
        panel,
        Frequencies(panel),
        Scaling.of(panel.x),
        n_basis=1,
        lasso=True,
        intercept=True,
        delta=0,
        first_stage=None,
    )
    intervals = [native.intervals(int(column)) for column in columns]
    r = in_r("debiased_steps", r_data(panel, seed=seed), columns + 1)
    # A frequency at which all subjects agree has no error to measure in.
    unit = np.maximum(r["errors"], 1e-6 * r["errors"].max(axis=1, keepdims=True))
    estimates = [one.estimates for one in intervals]
    errors = [one.standard_errors for one in intervals]
    yield agreement("debiased estimates", estimates, r["estimates"], AMPLIFIED, unit)
    yield agreement("standard errors", errors, r["errors"], AMPLIFIED, unit)
    if panel.z_names:
        yield skipped("bands of time-varying terms", "No R baseline computes them.")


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
    fits = [scaled_lasso(problem, response) for response in responses.T]
    return np.column_stack([fit.coefficients for fit in fits]), np.array(
        [fit.sigma for fit in fits]
    )
