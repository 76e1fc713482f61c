"""`rehearse`: a study on the user's own design."""

from collections.abc import Callable, Sequence
from os import PathLike
from typing import Any

from vcm_bridge.api.studying import Study, study
from vcm_bridge.errors import DataError
from vcm_bridge.evaluation.entrants import Entries
from vcm_bridge.evaluation.rehearsal.generator import Rehearsal
from vcm_bridge.evaluation.rehearsal.notes import rehearsal_notes
from vcm_bridge.evaluation.scoring import judged_by_deviance
from vcm_bridge.methods.attempt import check_inputs
from vcm_bridge.panel.panel import Panel

DEFAULT_METHODS = ("joint", "two-stage", "ridge")
GENERALISED_METHODS = ("joint", "ridge")  # the default with a family or weights


def default_methods(panel: Panel) -> tuple[str, ...]:
    """Those that a rehearsal runs where the user names none."""
    if panel.groupings:
        return ("joint",)
    return GENERALISED_METHODS if judged_by_deviance(panel) else DEFAULT_METHODS


def rehearse(
    panel: Panel,
    methods: Entries = DEFAULT_METHODS,
    replicates: int = 50,
    seed: int = 0,
    *,
    active: int | Sequence[int] | None = None,
    signal: float | Sequence[float] | None = None,
    residuals: str | Sequence[str] = "exchanged",
    level: float = 0.95,
    fdr: float = 0.1,
    out: str | PathLike[str] | None = None,
    jobs: int = 1,
    scheduler: Any = None,
    progress: Callable[[int, int], None] | None = None,
) -> Study:
    """Find which methods can be trusted on data like these, by planting a known truth in them.

    Each replicate keeps the panel's visits, covariates, clusters and residual curves. The
    residuals are reassigned, with random signs, and curves of a realistic size are planted. A
    rehearsal cannot show whether the real effects are confounded, nonlinear or rough.

    Parameters
    ----------
    panel : Panel
        With at least six independent subjects or clusters.
    methods : sequence or mapping
        As for `compare`: names, paths of `.R` files, or `Method` objects.
    replicates : int
        How many panels to draw. A rate from 200 has a standard error of at most 0.035.
    seed : int
        Fixes every panel and fit.
    active : int or sequence of int, optional
        How many covariates have an effect; a factor counts once. By default it is drawn for each
        replicate, from one to half of them. A sequence gives a scenario for each value.
    signal : float or sequence of float, optional
        The planted effects' mean square over the residuals'. By default, what the covariates
        predict of the real response, and at least 0.1.
    residuals : {"exchanged", "own"} or a sequence of both
        "exchanged" deals the residual curves out among clusters with the same visit times. "own"
        leaves each with its subject, which keeps any link of their size to the covariates.
    level : float
        The level of the bands that are scored.
    fdr : float
        The false discovery rate at which discoveries are scored.
    out, jobs, scheduler, progress
        As for `study`. A rehearsal in the folder `out` is resumed.

    Returns
    -------
    Study
        Its `summary` has loss, coverage, band width, false discoveries and power, each with its
        Monte Carlo standard error.

    Examples
    --------
    >>> import vcm_bridge as vcm
    >>> panel = vcm.Design(n_subjects=40, n_times=8, n_invariant=6, n_active=2).generate()
    >>> result = vcm.rehearse(panel, ["two-stage"], replicates=3)
    >>> coverage = result.summary.query("measure == 'coverage'")
    """
    check_inputs(panel, seed)
    if methods is DEFAULT_METHODS:
        methods = default_methods(panel)
    generator = Rehearsal(panel)
    if not generator.units:
        raise DataError("A rehearsal plants effects of covariates, and none here varies. Add one.")
    given = {"active": active, "signal": signal, "residuals": residuals}
    design = {name: value for name, value in given.items() if value is not None}
    spec = {
        "title": f"Rehearsal on {panel.response_name} over {panel.time_name}",
        "aim": "Which method can be trusted on data like these?",
        "notes": rehearsal_notes(generator, design),
        **{"methods": methods, "generator": generator, "design": design, "seed": seed},
        **{"level": level, "fdr": fdr, "all_bands": True, "loss": "standardised"},
        "fresh_subjects": False,  # every replicate has the same subjects' covariates and residuals
    }
    return study(
        spec, out=out, replicates=replicates, jobs=jobs, scheduler=scheduler, progress=progress
    )
