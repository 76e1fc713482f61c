"""What a joint fit reports beside its curves."""

from typing import Any

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.errors import listing
from vcm_bridge.estimators.joint import settings
from vcm_bridge.estimators.joint.design import Regression
from vcm_bridge.estimators.joint.parts import EFFECTS
from vcm_bridge.estimators.joint.sampler import Posterior
from vcm_bridge.panel.panel import Panel


def ranking(panel: Panel, posterior: Posterior) -> dict[str, Array]:
    """Rank 1 is the likeliest covariate; Bayes factors order those that are all but certain."""
    inclusion, evidence = np.zeros(len(panel.terms)), np.full(len(panel.terms), -np.inf)
    for name in (name for name in EFFECTS if name in posterior.groups):
        sums, units = posterior.sums[name], posterior.groups[name].columns.names
        positions = [j for unit in units for j in panel.units[unit]]
        widths = [len(panel.units[unit]) for unit in units]
        inclusion[positions] = posterior.sums[name].probabilities.repeat(widths)
        evidence[positions] = (sums.evidence / sums.sweeps).repeat(widths)
    order = np.lexsort((-evidence[1:].astype(np.float32), -inclusion[1:].round(4)))
    inclusion[0], ranks = np.nan, np.r_[np.nan, np.argsort(order) + 1]
    for levels in (list(unit) for unit in panel.units.values() if len(unit) > 1):
        ranks[levels] = ranks[levels].min()
    return {"inclusion_probability": inclusion, "rank": ranks}


def details(posterior: Posterior) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for prefix, kind in (("", "x"), ("varying_", "z")):
        if group := posterior.groups.get(kind) or posterior.groups.get(f"kept {kind}"):
            found[f"{prefix}basis"] = "periodic" if group.basis.periodic else "non-periodic"
            found[f"{prefix}n_basis"] = group.basis.size
            found[f"{prefix}chains"] = len(group.scales)
            found[f"{prefix}dense"] = group.dense is not None
    if posterior.sums:
        found["draws"] = next(iter(posterior.sums.values())).sweeps
        found["monte_carlo_error"] = max(_errors(posterior).values(), default=0.0)
    return found | {"random_effect_n_basis": posterior.noise.covariance.basis.size}


def caveats(model: Regression, posterior: Posterior) -> tuple[str, ...]:
    panel, messages = model.panel, []
    reach = np.abs(model.x.to_terms).sum(axis=1) + np.abs(model.z.to_terms).sum(axis=1)
    if idle := [panel.terms[j] for j in np.flatnonzero(reach == 0) if j]:
        messages.append(
            f"{listing(idle)}: constant, or changing with time alone, so the intercept takes the "
            "effect and the curve is zero."
        )
    errors = _errors(posterior)
    if unsure := [name for name, error in errors.items() if error > settings.DISAGREEMENT]:
        sweeps = next(iter(posterior.sums.values())).sweeps
        messages.append(
            f"The chains disagree about {listing(sorted(unsure, key=lambda name: -errors[name]))}: "
            f"the Monte Carlo error of a probability is up to {max(errors.values()):.2f}. "
            f"For firmer ones, sample more, as with n_draws={8 * sweeps}."
        )
    if not posterior.settled:
        messages.append("The fit was still improving when its warm-up ended. Compare other seeds.")
    return tuple(messages)


def _errors(posterior: Posterior) -> dict[str, float]:
    return {
        unit: float(error)
        for name, errors in sorted(posterior.errors.items())
        for unit, error in zip(posterior.groups[name].columns.names, errors, strict=True)
    }
