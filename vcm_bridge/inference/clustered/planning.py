"""From a method's options and its own fit to the specification of its inference."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from vcm_bridge.covariance.variance_function import with_variance_function
from vcm_bridge.covariance.whitening import Whitening, WorkingModel
from vcm_bridge.errors import listing
from vcm_bridge.inference.clustered.controls import choose_controls
from vcm_bridge.inference.clustered.inference import ClusteredInference
from vcm_bridge.inference.clustered.specification import Specification
from vcm_bridge.inference.clustered.within import NONE, Variation, Within
from vcm_bridge.model.bases import Basis, families
from vcm_bridge.model.curves import Curves
from vcm_bridge.model.design import TermDesign
from vcm_bridge.model.population import population_values
from vcm_bridge.panel.panel import Panel

FEWEST_FUNCTIONS = 15  # offered to a smoothed curve; seven cycles over the time range
VISITS_PER_FUNCTION = 25  # of the mean curve, which is not penalised and so uses up that share


@dataclass(frozen=True, eq=False)
class Plan:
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
        size = min(max(FEWEST_FUNCTIONS, size), largest.size)
        mean_size = int(np.clip(self.panel.n_visits // VISITS_PER_FUNCTION, size, largest.size))
        design = self.design or TermDesign.standardised(self.panel, working.response)
        if self.panel.family == "gaussian":
            residuals = working.response - population_values(self.panel, fitted)
            working = with_variance_function(self.panel, working, design.x, residuals)
        plan = replace(self, design=design)
        return plan._inference(working, fitted, largest.resized(size), mean_size, likely)

    def unpenalised(
        self, working: WorkingModel, fitted: Curves | None, size: int, mean_size: int
    ) -> ClusteredInference:
        """With every covariate, on that many of the smoothest functions.

        The choice of fixed effects, if there are any, needs curves that were `fitted` before.
        """
        return self._inference(working, fitted, Basis(False, size), mean_size, None)

    def _inference(
        self,
        working: WorkingModel,
        fitted: Curves | None,
        basis: Basis,
        mean_size: int,
        likely: Sequence[str] | None,
    ) -> ClusteredInference:
        panel, smoothed = self.panel, likely is not None
        design = self.design or TermDesign.standardised(panel, working.response)
        degrees, confounding = dict.fromkeys(design.z.names, NONE), None
        if degrees and fitted is not None and self.within != "none" and panel.n_subjects > 2:
            residuals = working.response - population_values(panel, fitted)
            variation = Variation(design, Whitening(panel, working), residuals)
            degrees = variation.degrees(self.within, adaptive=smoothed)
            # Under independence it is the familiar test of fixed effects against the between slope.
            plain = replace(working, factors=0 * working.factors[:, :1])
            confounding = Variation(design, Whitening(panel, plain), residuals, True).confounding()
        specification = Specification(
            basis,
            mean_size,
            smoothed,
            tuple(panel.units if likely is None else choose_controls(design, likely)),
            self.constant,
            degrees,
            confounding,
        )
        return ClusteredInference(panel, working, specification)


def between_subjects(inference: ClusteredInference, within: Within) -> tuple[str, ...]:
    """A warning that names the covariates which could not have the guard that was asked for."""
    names = [name for name, degree in inference.specification.degrees.items() if degree == NONE]
    if within == "none" or not names or inference.panel.n_subjects <= 2:
        return ()
    return (
        f"{listing(names)}: apart from a trend that all subjects share, too little changes within "
        "subjects to determine the curve. It is judged between subjects, as a time-invariant "
        "covariate is, and so is not protected against confounding by their random effects.",
    )
