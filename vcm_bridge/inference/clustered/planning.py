"""From a method's options and its own fit to the specification of its inference."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.covariance.variance_function import with_variance_function
from vcm_bridge.covariance.whitening import Whitening, WorkingModel
from vcm_bridge.errors import listing
from vcm_bridge.families.observations import Observations
from vcm_bridge.inference.clustered.controls import choose_controls
from vcm_bridge.inference.clustered.inference import ClusteredInference
from vcm_bridge.inference.clustered.smoothness import Average
from vcm_bridge.inference.clustered.specification import NONE, Specification
from vcm_bridge.inference.clustered.within import Within, choose_degrees, confounding_p_value
from vcm_bridge.model.bases import Basis, families
from vcm_bridge.model.curves import Curves
from vcm_bridge.model.design import TermDesign
from vcm_bridge.model.population import population_values
from vcm_bridge.panel.panel import Panel

FEWEST_FUNCTIONS = 15  # offered to a smoothed curve: seven cycles, and a rougher one gets more
EVENTS_PER_FUNCTION = 3  # of a plain curve; with fewer, some times have none, and a sandwich fails
VISITS_PER_FUNCTION = 25  # of the mean curve, which is not penalised and so uses up that share


@dataclass(frozen=True, eq=False)
class InferencePlan:
    """`constant` names covariates as in `Panel.units`. A `design` saves making it again."""

    panel: Panel
    within: Within
    constant: tuple[str, ...] = ()
    design: TermDesign | None = None

    def smoothed(
        self,
        working: WorkingModel,
        fitted: Curves,
        likely: Sequence[str],
        size: int,
        *,
        periodic: bool = False,
    ) -> ClusteredInference:
        """With penalised curves, after a fit that used `size` functions and found `likely`.

        Curves are taken to be periodic only on request: a wrong guess would miss at the ends.
        """
        largest = families("periodic" if periodic else "non-periodic", self.panel.unit_time)[-1]
        panel, discrete = self.panel, not self.panel.continuous
        design = self.design or TermDesign.standardised(panel, working.response)
        size = min(max(FEWEST_FUNCTIONS, size), largest.size)
        if size < largest.size:
            size = max(size, _size_for_covariance(panel, working, largest))
        residuals = working.response - population_values(panel, fitted)
        if not discrete:
            working = with_variance_function(panel, working, design.x, residuals)
        specification = Specification(
            largest.resized(size),
            int(np.clip(panel.n_visits // VISITS_PER_FUNCTION, size, largest.size)),
            True,
            tuple(choose_controls(design, likely)),
            self.constant,
            dict.fromkeys(design.z.names, NONE),
            None,
            free_average=True,
            sharp_size=largest.size,
            model_floor=discrete,
            discount_all=False,
        )
        return self._with_fixed_effects(design, working, residuals, specification)

    def unpenalised(
        self, working: WorkingModel, fitted: Curves | None, size: int, mean_size: int
    ) -> ClusteredInference:
        """With every covariate, on that many of the smoothest functions.

        The choice of fixed effects, if there are any, needs curves that were `fitted` before.
        """
        panel = self.panel
        design = self.design or TermDesign.standardised(panel, working.response)
        degrees = dict.fromkeys(design.z.names, NONE)
        specification = Specification(
            Basis(False, size), mean_size, False, tuple(panel.units), self.constant, degrees, None
        )
        if fitted is None:
            return ClusteredInference(panel, working, specification)
        few = _fewest_events(design) < EVENTS_PER_FUNCTION * size
        specification = replace(specification, model_floor=few)
        residuals = working.response - population_values(panel, fitted)
        return self._with_fixed_effects(design, working, residuals, specification)

    def _with_fixed_effects(
        self, design: TermDesign, working: WorkingModel, residuals: Array, given: Specification
    ) -> ClusteredInference:
        if given.degrees and self.panel.n_subjects > 2:
            degrees, findings = choose_degrees(
                design, working, residuals, self.within, adaptive=given.smoothed
            )
            given = replace(given, degrees=degrees, findings=findings)
            if self.within != "none":
                p_value = confounding_p_value(design, working, residuals, findings)
                given = replace(given, confounding_p_value=p_value)
        return ClusteredInference(self.panel, working, given)


def _fewest_events(design: TermDesign) -> float:
    """About how many bear on the least supported covariate: for a small arm, those it expects."""
    observations = Observations.of(design.panel)
    if not observations.family.ratio:
        return np.inf
    events = observations.working(np.full(design.panel.n_visits, observations.level()))[1].sum()
    kurtoses = (np.mean(one.values**4, axis=1).max(initial=1) for one in (design.x, design.z))
    return float(events / max(kurtoses))


def _size_for_covariance(panel: Panel, working: WorkingModel, basis: Basis) -> int:
    """A curve may take any shape that the subjects' own take, so its basis must hold those."""
    functions = basis(panel.unit_time[: len(working.precisions)])
    whitened = Whitening(panel, working).functions(functions) * np.std(working.response)
    copies = panel.n_visits / len(functions)
    return int(Average.of(functions.mean(axis=0), copies * whitened.T @ whitened).functions_needed)


def between_subjects(inference: ClusteredInference, within: Within) -> tuple[str, ...]:
    """A warning that names the covariates which could not have the guard that was asked for."""
    given = inference.specification
    copies = {one.name for one in given.findings if one.cause == "earlier response"}
    names = [
        name for name, degree in given.degrees.items() if degree == NONE and name not in copies
    ]
    if within == "none" or not names or inference.panel.n_subjects <= 2:
        return ()
    return (
        f"{listing(names)}: apart from a trend that all subjects share, too little changes within "
        "subjects to determine the curve. It is judged between subjects, as a time-invariant "
        "covariate is, and so is not protected against confounding by their random effects.",
    )
