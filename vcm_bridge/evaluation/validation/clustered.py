"""The inference of `gee`, and so of `joint`, against clubSandwich and geepack."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from vcm_bridge.errors import MethodUnavailableError, UnsuitableMethodError
from vcm_bridge.estimators.gee import Gee
from vcm_bridge.evaluation.validation.agreement import SOLVER, Agreement, agreement, skipped
from vcm_bridge.panel.panel import Panel
from vcm_bridge.r.calling import call_r
from vcm_bridge.r.installation import install_packages

N_TERMS = 2  # of each kind
MOST_SUBJECTS, MOST_VISITS = 150, 1500  # clubSandwich takes minutes with a dummy for each of more
_SCRIPT = "lib/gee_references.R"


def club_sandwich(panel: Panel, seed: int) -> Iterator[Agreement]:
    """Average effects with their CR2 errors and degrees of freedom, also with fixed effects."""
    panel, rows = _small(panel, "clubSandwich")
    every = np.arange(1, len(panel.terms))
    for name, within, wanted in (
        ("pooled", "none", every),
        ("fixed effects", "levels", every[len(panel.x_names) :]),
    ):
        gee = Gee(working="independence", n_basis=3, within=within, keep_wild=True)  # type: ignore[arg-type]
        table = gee.fit(panel).effects().iloc[wanted]
        table = table[table["compares"].str.startswith("within") | (within == "none")]
        if not len(table := table.dropna(subset="se")):
            yield skipped(name, "No covariate has such an estimate.")
            continue
        places = np.array([panel.position(term) for term in table.index])
        theirs = call_r(_SCRIPT, "cr2_averages", rows, places, within != "none").value
        for column, values in zip(("estimate", "se", "df"), theirs.T, strict=True):
            unit = theirs[:, 1] if column == "estimate" else values
            yield agreement(f"{name}, {column}", table[column], values, SOLVER, unit)


def geepack(panel: Panel, seed: int) -> Iterator[Agreement]:
    """The estimates and the correlation, under an exchangeable working correlation."""
    panel, rows = _small(panel, "geepack")
    fit = Gee(n_basis=3, within="none", keep_wild=True).fit(panel)
    table, theirs = fit.effects().iloc[1:], call_r(_SCRIPT, "exchangeable_averages", rows).value
    if not 0 < theirs[-1] < 0.999:
        raise UnsuitableMethodError("geepack's correlation lies outside the range that gee allows.")
    yield agreement("correlation", fit.details["correlation"], theirs[-1], SOLVER, 1)
    yield agreement("estimates", table["estimate"], theirs[:-1], SOLVER, table["se"])


def _small(panel: Panel, package: str) -> tuple[Panel, dict[str, Any]]:
    """The first subjects and the first covariates that vary among them, and the same for R."""
    if not call_r(_SCRIPT, "is_installed", package).value[0]:
        raise MethodUnavailableError(install_packages([package]))
    count = min(MOST_SUBJECTS, int(np.searchsorted(panel.starts, MOST_VISITS)))
    panel = panel.take(panel.subject_index < count)
    x, z = (one[:, np.flatnonzero(np.ptp(one, axis=0))[:N_TERMS]] for one in (panel.x, panel.z))
    if len(np.unique(panel.time)) < 3 or not x.size + z.size:
        raise UnsuitableMethodError("It needs three distinct times, and a covariate.")
    small = Panel.from_arrays(
        panel.subject_index, panel.time, panel.response, x=x, z=z, cluster_index=panel.clusters
    )
    return small, {
        "subject": small.subject_index + 1.0,
        "cluster": small.clusters[small.subject_index] + 1.0,
        "time": small.unit_time,
        "y": small.response,
        "covariates": np.hstack([small.x[small.subject_index], small.z]),
    }
