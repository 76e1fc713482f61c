"""`joint` with every hyperparameter given, where its sampler is exact."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from typing import Annotated, Any, Self

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.basis import MOST_SMOOTH
from vcm_bridge.checks import CheckedOptions, Positive, Rule, at_least
from vcm_bridge.covariance.estimation import ErrorEstimator
from vcm_bridge.covariance.precision import Precision
from vcm_bridge.covariance.schedule import Schedule
from vcm_bridge.covariance.smoothing import Covariance
from vcm_bridge.errors import OptionError, UnsuitableMethodError, listing
from vcm_bridge.estimators.joint.chains import run_chains
from vcm_bridge.estimators.joint.group import Group
from vcm_bridge.estimators.joint.likelihood import Likelihood
from vcm_bridge.estimators.joint.mean import MeanPosterior
from vcm_bridge.estimators.joint.parts import effect_parts
from vcm_bridge.estimators.joint.posterior import Intercept, curve_draws
from vcm_bridge.estimators.joint.priors import UserPrior
from vcm_bridge.inference.posterior.draws import ErrorDraws, Posterior, mean_curves
from vcm_bridge.model.bases import Basis
from vcm_bridge.model.columns import standardise
from vcm_bridge.model.curves import Curves
from vcm_bridge.model.design import TermDesign
from vcm_bridge.model.effects import ErrorModel
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.fit import Fit

_SIZES = Rule(
    f"a whole number from 1 to {MOST_SMOOTH}",
    lambda value: at_least(1).accepts(value) and value <= MOST_SMOOTH,
    int,
)


@dataclass(frozen=True)
class Hyperparameters(CheckedOptions):
    """A scale is the prior's root mean square of a curve over time, in the response's units."""

    n_basis: Annotated[int, _SIZES]
    mean_scale: Positive
    effect_scale: Positive
    noise_scale: Positive

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        names = [item.name for item in fields(cls)]
        if set(given) != set(names):
            raise OptionError(
                f"hyperparameters must give exactly {listing(names)}, and gives "
                f"{listing(given) or 'nothing'}. Leave it out to have them estimated."
            )
        return cls(**given)


class FixedGroup(Group):
    """Its slab is never estimated, and every sweep visits all of its units."""

    exhaustive = True

    def prior(self, basis: Basis, likelihood: Likelihood) -> Covariance:
        return Covariance.prior(basis, 1.0)

    def update_slab(self, prior: Covariance, scores: Array, grams: Array, step: float) -> None:
        return

    def slab_root(self, typical: Array) -> Array:
        return _root(self.basis, self.chosen.scale or 1.0)


def exact_fit(
    name: str,
    panel: Panel,
    weights: Array | None,
    known: Hyperparameters,
    prior: UserPrior,
    *,
    periodic: bool,
    unpenalized: Collection[str],
    constant: Collection[str],
    shape: tuple[int, int],
    seed: int,
) -> Fit:
    """The posterior mean, with credible bands. Nothing but the curves is learnt from the data."""
    if panel.family != "gaussian":
        raise UnsuitableMethodError(
            "joint is exact only for a Gaussian response. Leave hyperparameters out."
        )
    basis, schedule = Basis(periodic, known.n_basis), Schedule.of(panel, weights)
    effects, variance = _root(basis, known.effect_scale), known.noise_scale**2
    noise = ErrorEstimator(schedule, [Basis(False, 1)])
    factors, variances = basis(schedule.times) @ effects, np.full(len(schedule.times), variance)
    noise.weights = Precision.of(schedule, factors, variances)
    design = TermDesign.standardised(panel, panel.response)
    z = standardise(panel, panel.z, 1 + len(panel.x_names), design.response, lambda values: values)
    groups = {}
    for key, part in effect_parts(design.x, z, [basis], unpenalized, constant).items():
        group = FixedGroup(part.columns, noise, part.bases, shape[0], kept=part.kept, chosen=prior)
        group.move_to(part.bases[0], group.slab)
        groups[key] = group
    mean = MeanPosterior(basis, _root(basis, known.mean_scale), noise.weights)
    rng = np.random.default_rng(seed)
    draws = run_chains(panel.response, groups, mean, shape, rng)
    curves = curve_draws(panel, groups, draws, Intercept(mean, panel.response, shape), rng)[0]
    inclusion = np.r_[np.nan, np.zeros(len(panel.terms) - 1)]
    for key, group in groups.items():
        for unit, probability in zip(
            group.columns.names, draws[key].sums.probabilities, strict=True
        ):
            inclusion[list(panel.units[unit])] = probability
    errors = ErrorDraws(np.full((1, 1), variance), basis, effects[None, None])
    posterior = Posterior(curves, errors, inclusion)
    own = ErrorModel(Curves(basis, effects), Curves(Basis(False, 1), np.log([[variance]])))
    details = {"exact": True, "n_basis": basis.size, "chains": shape[0], "draws": shape[1]}
    return Fit(
        name, panel, mean_curves(posterior), details=details, errors=own, posterior=posterior
    )


def _root(basis: Basis, scale: float) -> Array:
    """Variances that fall with the frequency as `joint` expects, and add up to scale²."""
    root = Covariance.prior(basis, 1.0).root
    return np.asarray(root * (scale / np.linalg.norm(root)))
