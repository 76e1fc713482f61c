"""The `joint` method."""

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.checks import check_choice
from vcm_bridge.errors import UnsuitableMethodError, listing
from vcm_bridge.estimators.joint.bands import JointInference
from vcm_bridge.estimators.joint.bases import LARGEST, Basis, Stacked
from vcm_bridge.estimators.joint.chain import Chain
from vcm_bridge.estimators.joint.covariates import Invariant, Varying, standardise
from vcm_bridge.estimators.joint.guard import Guard
from vcm_bridge.estimators.joint.mean import trend_space
from vcm_bridge.estimators.joint.stage import Stage, run_stage
from vcm_bridge.estimators.joint.visits import Visits
from vcm_bridge.estimators.paper.pairs import Pairs
from vcm_bridge.limits import require_memory
from vcm_bridge.model.curves import Curves
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.fit import Fit

FAMILIES = {"auto": (False, True), "periodic": (True,), "non-periodic": (False,)}
FEWEST_VISITS = 3
WORRYING_LEAK = 0.4


@dataclass(frozen=True, kw_only=True)
class Joint:
    """Spike-and-slab selection of whole curves, weighted by the random effects' covariance.

    `basis` is "periodic", "non-periodic", or "auto" to let the data choose. `exogenous` assumes
    that the time-varying covariates are independent of the random effects: it gives up the
    protection of differencing, and gains precision where they vary slowly.
    """

    name: ClassVar[str] = "joint"
    basis: str = "auto"
    exogenous: bool = False

    def __post_init__(self) -> None:
        check_choice("basis", self.basis, tuple(FAMILIES))
        check_choice("exogenous", self.exogenous, (False, True))

    def fit(self, panel: Panel, *, seed: int = 0) -> Fit:
        _require_feasible(panel)
        visits, rng, families = Visits.of(panel), np.random.default_rng(seed), FAMILIES[self.basis]
        centre, unit = _location_and_unit(panel.response)
        response = (panel.response - centre) / unit
        varying, guard = None, None
        z = _varying_columns(panel, visits, response)
        if z is not None:
            guard = None if self.exogenous else Guard(z.columns, Pairs.of(panel))
            varying = run_stage(partial(Chain, z, response, guard, rng), families)
            response = response - _varying_part(panel, varying)
        no_trends = np.empty((panel.n_subjects, 0))
        x = Invariant(visits, *standardise(panel.x, no_trends, visits.totals(response), 1))
        invariant = run_stage(partial(Chain, x, response, None, rng), families)
        stages = [invariant] if varying is None else [invariant, varying]
        curves = _curves(panel, stages, Basis(families[0], LARGEST), centre, unit)
        return Fit(
            self.name,
            panel,
            curves,
            JointInference(panel, curves, invariant, varying, families, unit),
            _details(invariant, varying, guard),
            _ranking(panel, stages),
            _warnings(panel, stages, guard),
        )


def _require_feasible(panel: Panel) -> None:
    if panel.n_visits < FEWEST_VISITS:
        raise UnsuitableMethodError(
            f"Too few visits: joint needs {FEWEST_VISITS}, and there are {panel.n_visits}."
        )
    schedules = panel.n_subjects if panel.common_times is None else 1
    numbers = 2 * (panel.x.size + panel.z.size) + LARGEST * (
        6 * panel.n_visits + 4 * LARGEST * schedules + 8 * len(panel.terms)
    )
    require_memory(8 * numbers, "The joint fit", "Use fewer subjects or covariates.")


def _location_and_unit(response: Array) -> tuple[float, float]:
    """The unit has the sign of the skew, so that negating the response negates the very draws."""
    centre = float(response.mean()) if np.ptp(response) else float(response[0])
    size = float(np.abs(response - centre).max()) or 1.0
    return centre, -size if np.sum(((response - centre) / size) ** 3) < 0 else size


def _varying_columns(panel: Panel, visits: Visits, response: Array) -> Varying | None:
    if not panel.z_names:
        return None
    trends = trend_space(visits.unit_time)
    columns = Varying(visits, *standardise(panel.z, trends, response, 1 + len(panel.x_names)))
    return columns if len(columns) else None


def _varying_part(panel: Panel, stage: Stage) -> Array:
    """(N,) z'γ̂, with z centred but its trend left in, which the first stage took out."""
    covariates, selected = stage.covariates, stage.selected
    values = panel.z[:, covariates.positions[selected] - 1 - len(panel.x_names)]
    columns = (values - covariates.means[selected]) / covariates.scales[selected]
    return np.sum(columns @ stage.coefficients[selected] * stage.basis(panel.unit_time), axis=1)


def _curves(panel: Panel, stages: list[Stage], basis: Basis, centre: float, unit: float) -> Curves:
    """In the user's units. The intercept is the mean curve less each curve times its mean."""
    blocks = [np.zeros((basis.size, len(panel.terms)))]
    blocks[0][:, 0] = stages[0].mean * unit
    blocks[0][0, 0] += centre
    for stage in stages:
        covariates, block = stage.covariates, np.zeros((stage.basis.size, len(panel.terms)))
        block[:, covariates.positions] = stage.coefficients.T * unit / covariates.scales
        block[:, 0] = -block[:, covariates.positions] @ covariates.means
        blocks.append(block)
    return Curves(Stacked((basis, *(stage.basis for stage in stages))), np.vstack(blocks))


def _ranking(panel: Panel, stages: list[Stage]) -> dict[str, Array]:
    """Rank 1 is the likeliest covariate; Bayes factors order those that are all but certain."""
    inclusion, evidence = np.zeros(len(panel.terms)), np.full(len(panel.terms), -np.inf)
    for stage in stages:
        inclusion[stage.covariates.positions] = stage.inclusion
        evidence[stage.covariates.positions] = stage.evidence
    order = np.lexsort((-evidence[1:].astype(np.float32), -inclusion[1:].round(4)))
    inclusion[0] = np.nan
    return {"inclusion_probability": inclusion, "rank": np.r_[np.nan, np.argsort(order) + 1]}


def _details(invariant: Stage, varying: Stage | None, guard: Guard | None) -> dict[str, Any]:
    details: dict[str, Any] = {}
    for prefix, stage in (("", invariant), ("varying_", varying)):
        if stage is not None and len(stage.covariates):
            details[f"{prefix}basis"] = "periodic" if stage.basis.periodic else "non-periodic"
            details[f"{prefix}n_basis"] = stage.basis.size
            details[f"{prefix}chains"] = stage.chains
    return (
        details if guard is None else {**details, "inflation": guard.inflation, "leak": guard.leak}
    )


def _warnings(panel: Panel, stages: list[Stage], guard: Guard | None) -> tuple[str, ...]:
    messages = []
    fitted = {0, *np.concatenate([stage.covariates.positions for stage in stages]).tolist()}
    if idle := [term for j, term in enumerate(panel.terms) if j not in fitted]:
        messages.append(
            f"{listing(idle)}: constant, or changing with time alone, so the intercept takes the "
            "effect and the curve is zero."
        )
    if guard is not None and guard.leak > WORRYING_LEAK:
        messages.append(
            "The visits are too few, or the time-varying covariates too slow, to take out each "
            "subject's own trend. As with differencing on these visits, their curves are protected "
            "against subjects' levels, but little against trends that follow the covariates."
        )
    if not all(stage.settled for stage in stages):
        messages.append("The fit was still improving when its warm-up ended. Compare other seeds.")
    return tuple(messages)
