"""Where a calibration's panels come from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from vcm_bridge.estimators.joint import Joint
from vcm_bridge.evaluation.calibration.priors import prior_of
from vcm_bridge.evaluation.entrants import Entrant
from vcm_bridge.evaluation.study.generators import Generator, load_generator
from vcm_bridge.methods.protocol import settings_of, warm_up
from vcm_bridge.panel.panel import Panel
from vcm_bridge.r.functions import RGenerator
from vcm_bridge.r.method import RMethod
from vcm_bridge.r.script_files import defines

OWN_PRIOR = "simulate_prior"  # the generator that a sampler's R file may hold


@dataclass(frozen=True)
class _Reseeded(Generator):
    """A sampler with the seed of its panel would reuse the random numbers that made the truth."""

    def __call__(self, options: Mapping[str, Any], seed: int) -> Panel:
        return super().__call__(options, seed ^ 1)


def with_fixed_scale(entrant: Entrant) -> Entrant:
    """`joint` without the scale that it takes from the data, so that its prior can be drawn."""
    method = entrant.method
    if not isinstance(method, Joint) or method.hyperparameters or method.response_scale:
        return entrant
    options = {**entrant.options, "response_scale": 1.0}
    return replace(entrant, method=replace(method, response_scale=1.0), options=options)


def prior_generator(
    entrant: Entrant, asked: Callable[..., Panel] | str | None
) -> tuple[Generator, dict[str, Any]]:
    """The generator that was asked for or the method's own, and the options that it needs."""
    method, options = entrant.method, dict[str, Any]()
    if asked is None and isinstance(method, RMethod) and defines(method.script, OWN_PRIOR):
        asked = f"{method.script}:{OWN_PRIOR}"
    if asked is None:
        warm_up(method)
        asked, options = prior_of(entrant.source, settings_of(method))
    function = load_generator(asked, Path()).function
    if isinstance(function, RGenerator) and "options" in function.arguments:
        # In the method's own file R fills in the defaults, with their shapes and types.
        own = isinstance(method, RMethod) and method.script == function.script
        given = getattr(method, "options", {}) if own else settings_of(method)
        function = replace(function, method_options=given)
    return _Reseeded(function), options
