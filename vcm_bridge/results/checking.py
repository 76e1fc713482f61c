"""The checks that a fit fails, and the methods of `Fit` that show them."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from vcm_bridge.arrays import Array
from vcm_bridge.errors import VcmWarning
from vcm_bridge.inference.assumptions.check import Check
from vcm_bridge.inference.assumptions.dynamics import dynamics
from vcm_bridge.inference.assumptions.nonlinearity import nonlinearity
from vcm_bridge.inference.assumptions.separation import separation
from vcm_bridge.inference.assumptions.sharp_curves import sharp_curves
from vcm_bridge.inference.assumptions.trends import trends
from vcm_bridge.inference.assumptions.wild_values import effects_without_wild, wild_values
from vcm_bridge.inference.clustered.inference import ClusteredInference, guarded
from vcm_bridge.model.band import Inference
from vcm_bridge.model.curves import Curves
from vcm_bridge.model.population import population_values
from vcm_bridge.model.wild import LEFT_OUT
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.diagnostics import Diagnostics, diagnose
from vcm_bridge.results.subjects import SubjectModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from vcm_bridge.plotting.curves import AxesLike

OF_INFERENCE = (dynamics, trends, nonlinearity, sharp_curves, effects_without_wild)
COLUMNS = ("cause", "terms", "p_value", "finding", "consequence", "remedy", "message")


def data_checks(panel: Panel, curves: Curves, details: Mapping[str, Any]) -> tuple[Check, ...]:
    """Those that need no inference, and so run with every fit of any method."""
    return (
        *wild_values(panel, left_out=LEFT_OUT in details),
        *separation(panel, lambda: population_values(panel, curves)),
    )


class CheckMethods:
    """The methods of `Fit` that check it against its own data."""

    if TYPE_CHECKING:
        panel: Panel
        expansion: Curves
        inference: Inference | None
        details: Mapping[str, Any]

        @property
        def subject_model(self) -> SubjectModel: ...
        def predict(self) -> Array: ...

    def checks(self) -> pd.DataFrame:
        """The checks of the analysis's assumptions that failed. It raises no warning.

        Every method is checked for wild values and separation. `joint` and `gee` are also checked
        for feedback, lags, confounded trends, nonlinear effects and sharp curves.

        Returns
        -------
        DataFrame
            A row per failed check: its `cause`; the `terms` in doubt, or "" for all; its `p_value`,
            adjusted for their number; the `finding`, its `consequence` and the `remedy`; and those
            three as the `message` of its warning.
        """
        found = (*data_checks(self.panel, self.expansion, self.details), *self._inference_checks)
        rows = [asdict(c) | {"terms": ", ".join(c.terms), "message": c.message} for c in found]
        return pd.DataFrame(rows, columns=list(COLUMNS)).astype({"p_value": float})

    def diagnostics(self) -> Diagnostics:
        """Residuals, the subjects of most influence, and the failed checks, of which it warns.

        Returns
        -------
        Diagnostics
            With `visits`, `correlation`, `influence`, `covariates`, `checks` and `warnings`.
        """
        found = diagnose(self.subject_model, self.predict()[self.panel.rows], self.checks())
        for message in found.warnings:
            warnings.warn(message, VcmWarning, stacklevel=2)
        return found

    def plot_diagnostics(self, *, ax: "AxesLike" = None) -> "Figure":
        """Draw the standardised residuals, to show what the model misses.

        They stand against time and fitted values, then come their quantiles and their correlation,
        and then they stand against up to four numeric covariates, the least linear first.

        Parameters
        ----------
        ax : sequence of Axes, optional
            Four to draw in, and any more for the covariates. By default, a new figure.

        Returns
        -------
        Figure
        """
        from vcm_bridge.plotting.subjects import plot_residuals

        found = self.diagnostics()
        return plot_residuals(self.panel, found.visits, found.correlation, ax, found.covariates)

    def _warn_of_checks(self, positions: Sequence[int], stacklevel: int = 3) -> None:
        """Of those that put these terms in doubt. The fit itself has warned of `data_checks`."""
        asked = set(positions)
        for check in self._inference_checks:
            if not check.terms or any(asked.intersection(self.panel.units[n]) for n in check.terms):
                warnings.warn(check.message, VcmWarning, stacklevel=stacklevel)

    @cached_property
    @guarded
    def _inference_checks(self) -> tuple[Check, ...]:
        if not isinstance(inference := self.inference, ClusteredInference):
            return ()
        return tuple(check for run in OF_INFERENCE for check in run(inference))
