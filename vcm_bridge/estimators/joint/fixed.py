"""The option `hyperparameters`: the same sampler, on a prior and errors that the user gives."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields, replace
from typing import Annotated, Any, Self

import numpy as np

from vcm_bridge.basis import MOST_SMOOTH
from vcm_bridge.checks import CheckedOptions, Positive, Rule, at_least
from vcm_bridge.errors import OptionError, UnsuitableMethodError, listing
from vcm_bridge.estimators.joint.chain import Start
from vcm_bridge.estimators.joint.formula import CONSTANT, effect_terms, mean_term
from vcm_bridge.estimators.joint.model import Errors, Model
from vcm_bridge.estimators.joint.pilot import first_start
from vcm_bridge.estimators.joint.priors import CurvePrior, power_shape
from vcm_bridge.estimators.joint.responses import Response
from vcm_bridge.model.bases import Basis
from vcm_bridge.model.columns import standardise
from vcm_bridge.model.design import TermDesign
from vcm_bridge.terms.term import Prior, Role, Term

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

    def model(
        self,
        design: TermDesign,
        response: Response,
        periodic: bool,
        unpenalized: Collection[str],
        constant: Collection[str],
    ) -> Model:
        """All curves share one basis, and the covariates are exogenous and only standardised."""
        if not response.has_noise:
            raise UnsuitableMethodError(
                "hyperparameters fixes the noise of a Gaussian response. Leave it out."
            )
        panel, basis = design.panel, Basis(periodic, self.n_basis)
        first = int(np.sum(~panel.varying))
        z = standardise(panel, panel.z, first, design.response, lambda values: values)
        effects = effect_terms(panel, (z, design.x), basis, CONSTANT, unpenalized, constant)
        return Model(panel, response, [mean_term(panel, basis), *effects], basis, CONSTANT)

    def start(self, model: Model, rate: float, scale: float) -> Start:
        """For the options `inclusion_rate` and `prior_scale`."""

        def prior(term: Term) -> CurvePrior:
            shapes = power_shape(term.time)[None]
            if term.prior is not Prior.UNPENALIZED:
                return CurvePrior.given(shapes, scale).with_spike(rate)
            own = self.mean_scale if term.role is Role.MEAN else scale
            return CurvePrior(shapes, np.array([[0], [own**2]]), np.ones(2))

        root = self.effect_scale * np.sqrt(power_shape(model.basis))
        errors = Errors(root, np.log([self.noise_scale**2]))
        usual = model.first_priors()
        terms = [(prior(term), own[1]) for term, own in zip(model.terms, usual.terms, strict=True)]
        return first_start(model, replace(usual, terms=terms), errors)
