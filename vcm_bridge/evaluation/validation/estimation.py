"""The steps from the data to the curves."""

from collections.abc import Iterator

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.basis import FourierBasis, SmoothBasis
from vcm_bridge.errors import UnsuitableMethodError
from vcm_bridge.estimators.paper.differences import Differences
from vcm_bridge.estimators.paper.frequencies import Frequencies
from vcm_bridge.estimators.paper.pairs import Pairs, PairSet
from vcm_bridge.estimators.paper.two_stage import TwoStage
from vcm_bridge.evaluation.validation.agreement import (
    AMPLIFIED,
    EIGENVECTORS,
    ROUNDING,
    SOLVER,
    TUNED,
    Agreement,
    agreement,
    in_r,
    skipped,
)
from vcm_bridge.model.folds import make_folds
from vcm_bridge.model.scaling import Scaling
from vcm_bridge.panel.panel import Panel
from vcm_bridge.r.catalogue import r_method
from vcm_bridge.r.method import r_data
from vcm_bridge.solvers.lasso import Lassos
from vcm_bridge.solvers.path import LassoPath, follow

PATH = np.geomspace(0.9, 0.05, 12)  # the penalties tried, as shares of the largest
N_RESPONSES = 3  # the frequencies whose regressions are compared
N_DIFFERENCED = 3  # the basis functions of the differenced design
WORST_CONDITION = 1e3  # of the selected columns, for their coefficients to be compared
LARGEST_DESIGN = 2e7  # cells, of a design that R must hold


def regressions(panel: Panel) -> tuple[Array, Array]:
    """Standardised (n, p) x, and the first frequencies' (n, K) responses, standardised too."""
    x = Scaling.of(panel.x).apply(panel.x)
    if x.shape[1] == 0:
        raise UnsuitableMethodError("No time-invariant covariate differs between subjects.")
    omega = Frequencies(panel).project(panel.response)
    responses = Scaling.of(omega).apply(omega)[:, :N_RESPONSES]
    if responses.shape[1] == 0:
        raise UnsuitableMethodError("All subjects have the same response.")
    return x, responses


def projection(panel: Panel, seed: int) -> Iterator[Agreement]:
    r = in_r("projection_steps", r_data(panel, seed=seed))
    frequencies = Frequencies(panel)
    yield agreement("Fourier basis", FourierBasis(30)(panel.unit_time), r["basis"], ROUNDING)
    yield agreement(
        "non-periodic basis", SmoothBasis(30)(panel.unit_time), r["smooth"], EIGENVECTORS
    )
    orthonormal = frequencies.basis(panel.unit_time)
    yield agreement("basis under the visit times", orthonormal, r["orthonormal"], ROUNDING)
    yield agreement("projection", frequencies.project(panel.response), r["omega"], ROUNDING)
    if (x := Scaling.of(panel.x).apply(panel.x)).size:
        yield agreement("standardised covariates", x, r["x"], ROUNDING)


def lasso(panel: Panel, seed: int) -> Iterator[Agreement]:
    """Against cv.glmnet. Fitted values are unique even where coefficients are not."""
    x, responses = regressions(panel)
    folds = make_folds(panel, seed=seed)[panel.starts[:-1]]
    lassos = Lassos(x, responses)
    penalties = np.outer(lassos.alpha_max, PATH)
    paths = np.stack([lassos.solve(alphas)[1] for alphas in penalties.T], axis=-1)
    curves = lassos.cross_validate(folds, list(penalties), stop_early=False)
    r = [
        in_r("cross_validate", x, response, folds + 1, grid)
        for response, grid in zip(responses.T, penalties, strict=True)
    ]
    r_paths = np.array([one["path"] for one in r])
    yield agreement("lasso path, fitted values", x @ paths, x @ r_paths, SOLVER)
    supports = ((paths != 0) | (r_paths != 0)).transpose(0, 2, 1).reshape(-1, x.shape[1])
    if all(np.linalg.cond(x[:, used]) < WORST_CONDITION for used in supports if used.any()):
        yield agreement("lasso path, coefficients", paths, r_paths, AMPLIFIED)
    else:
        yield skipped("lasso path, coefficients", "Collinear columns leave them undetermined.")
    errors = [curve.errors for curve in curves]
    yield agreement("cross-validation curve", errors, [one["errors"] for one in r], AMPLIFIED)


def differencing(panel: Panel, seed: int) -> Iterator[Agreement]:
    scaling = Scaling.of(panel.z)
    if len(scaling.columns) == 0:
        raise UnsuitableMethodError("No covariate varies in time.")
    size = min(N_DIFFERENCED, Frequencies(panel).size)
    require_small(panel.z.size * size)
    names: dict[PairSet, str] = {"A": "differenced", "B": "whitened"}
    for kind, name in names.items():
        data = Differences(panel, Pairs.of(panel, kind), scaling, size, intercept=True)
        problem = data.problem(size)
        path = LassoPath(problem, data.response)
        penalties = path.alpha_max * PATH
        r = in_r("differencing_steps", r_data(panel, seed=seed), kind, size, penalties)
        design = problem.design.take(np.arange(problem.design.shape[1]))
        yield agreement(f"set {kind}: pairs", data.pairs.later + 1, r["later"], 0)
        yield agreement(f"set {kind}: {name} response", data.response, r["response"], ROUNDING)
        yield agreement(f"set {kind}: {name} design", design, r["design"], ROUNDING)
        (residuals,) = follow([path], penalties)
        yield agreement(f"set {kind}: lasso path, residuals", residuals, r["residuals"], SOLVER)


def tuned_fit(panel: Panel, seed: int) -> Iterator[Agreement]:
    """`two-stage` against `glmnet`, each curve in units of its covariate's spread."""
    require_small(panel.x.size + panel.z.size * Frequencies(panel).size)
    native, r = TwoStage().fit(panel, seed=seed), r_method("glmnet").fit(panel, seed=seed)
    if loose := [warning for warning in r.warnings if "did not reach" in warning]:
        raise UnsuitableMethodError(" ".join(loose))  # glmnet is then no yardstick
    sizes = [name for name in ("varying_n_basis", "n_basis") if name in native.details]
    chosen = [[fit.details.get(name, np.nan) for name in sizes] for fit in (native, r)]
    yield agreement("tuned number of basis functions", chosen[0], chosen[1], 0)
    spreads = np.concatenate([panel.x.std(axis=0), panel.z.std(axis=0)])
    if len(spreads):
        ours, theirs = (fit.curves().to_numpy()[:, 1:] * spreads for fit in (native, r))
        yield agreement("tuned curves", ours, theirs, TUNED)
    yield agreement("tuned predictions", native.predict(), r.predict(), TUNED, panel.response.std())


def require_small(cells: int) -> None:
    """Skip a step whose design R could not hold."""
    if cells > LARGEST_DESIGN:
        raise UnsuitableMethodError(
            f"R's explicit design would have {cells:,} cells. Validate on fewer covariates."
        )
