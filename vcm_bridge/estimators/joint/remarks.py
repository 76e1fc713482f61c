"""What a joint fit reports beside its curves."""

from typing import Any

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.errors import listing
from vcm_bridge.estimators.joint.model import Model
from vcm_bridge.estimators.joint.sampling import Draws, TermDraws
from vcm_bridge.estimators.joint.summaries import Summaries
from vcm_bridge.terms.term import Prior, Role, Term

HELD = (
    "With {:,} visits, the covariance of the errors was held at the pilot run's estimate, so the "
    "posterior omits its uncertainty. covariance='drawn' draws it too, and takes longer."
)


def ranks(summaries: Summaries) -> Array:
    """(terms,) 1 for the likeliest covariate. The signal-to-noise ratio orders the certain ones."""
    model, inclusion = summaries.model, summaries.posterior.inclusion
    assert inclusion is not None
    strength = summaries.by_term([_strength(*own) for own in _effects(model, summaries.draws)])
    order = np.lexsort((-strength[1:].astype(np.float32), -inclusion[1:]))
    found = np.r_[np.nan, np.argsort(order) + 1]
    for levels in (list(unit) for unit in model.panel.units.values() if len(unit) > 1):
        found[levels] = found[levels].min()
    return found


def likely(summaries: Summaries, ranking: Array) -> list[str]:
    """The units that the posterior favours: the unpenalised, and then the strongest first."""
    units = summaries.model.panel.units
    found = [
        (term.prior is not Prior.UNPENALIZED, ranking[units[name][0]], name)
        for term, draws in _effects(summaries.model, summaries.draws)
        for name, shares in zip(term.covariates.names, draws.included.T, strict=True)
        if shares.mean() > 0.5
    ]
    return [name for *_, name in sorted(found)]


def details(model: Model, draws: Draws) -> dict[str, Any]:
    (n_chains, n_draws), effects = draws.shape, _effects(model, draws)
    found: dict[str, Any] = {"chains": n_chains, "draws": n_draws}
    for term, own in reversed(effects):
        if term.time.size > 1:
            prefix = "" if term.covariates.by_subject else "varying_"
            found[f"{prefix}basis"] = "periodic" if term.time.periodic else "non-periodic"
            found[f"{prefix}n_basis"], found[f"{prefix}chains"] = term.time.size, n_chains
            dense = own.small + own.included.mean(axis=0).sum() > own.included.shape[1] / 4
            found[f"{prefix}dense"] = found.get(f"{prefix}dense") or bool(dense and own.small > 1)
    spreads = [own.included.std(axis=0, ddof=1).max() for _, own in effects]
    return found | {
        "monte_carlo_error": float(max(spreads, default=0) / np.sqrt(n_chains)),
        "random_effect_n_basis": model.basis.size,
        "random_effect_factors": draws.roots.shape[3],
        "covariance": "held" if draws.roots.shape[:2] == (1, 1) else "drawn",
    }


def idle_covariates(model: Model) -> tuple[str, ...]:
    """A warning that names the covariates which no term has."""
    reach = np.zeros(len(model.panel.terms))
    for term in model.terms:
        if term.role in (Role.MEAN, Role.EFFECT):
            reach += np.abs(term.covariates.to_terms).sum(axis=1)
    if not (idle := [model.panel.terms[j] for j in np.flatnonzero(reach == 0)]):
        return ()
    return (
        f"{listing(idle)}: constant, or changing with time alone, so the intercept takes the "
        "effect and the curve is zero.",
    )


def _effects(model: Model, draws: Draws) -> list[tuple[Term, TermDraws]]:
    pairs = zip(model.terms, draws.terms, strict=True)
    return [(term, own) for term, own in pairs if term.role is Role.EFFECT]


def _strength(term: Term, draws: TermDraws) -> Array:
    """(U,) the share of each unit's mean square over the draws that its mean accounts for."""
    means, squares = (
        np.add.reduceat(np.asarray(values), term.bounds[:-1] * term.time.size)
        for values in (
            draws.coefficients.mean(axis=0) ** 2,
            draws.coefficients.power(2).mean(axis=0),
        )
    )
    return np.asarray(means / np.maximum(squares - means, 1e-300))
