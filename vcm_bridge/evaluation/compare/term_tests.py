"""A fit's table of terms, with as many tests as are cheap."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vcm_bridge.methods.attempt import attempt
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.fit import Fit
from vcm_bridge.results.summary import summarise

_MOST_TESTED = 160
_VARYING_COST = 10  # testing a time-varying covariate counts as this many others


@dataclass(frozen=True, eq=False)
class TermTests:
    summary: pd.DataFrame
    warnings: list[str]


def tests_every_term(panel: Panel) -> bool:
    return len(panel.x_names) + _VARYING_COST * len(panel.z_names) <= _MOST_TESTED


def summarise_terms(fit: Fit, tested: Sequence[str] | None = None) -> TermTests:
    """Test every term; or only those named, and list the other selected ones untested."""
    with attempt() as testing:
        summary = fit.summary() if tested is None else _partial_summary(fit, tested)
    if testing.status != "ok":
        return TermTests(_partial_summary(fit, []), [f"No tests were made. {testing.message}"])
    return TermTests(summary, testing.warnings)


def _partial_summary(fit: Fit, tested: Sequence[str]) -> pd.DataFrame:
    others = [term for term in (fit.terms[0], *fit.selected) if term not in tested]
    parts = [fit.summary(tested)] if tested else []
    if others:
        parts.append(summarise(fit.panel, fit.expansion, None, fit.statistics, others))
        if fit.inference is not None:
            parts[-1]["note"] = "Not tested."
    table = pd.concat(parts, ignore_index=True)
    # The terms in view may have been picked from the data, so adjust for all that could have been.
    return table.assign(p_adjusted=np.minimum(table["p_value"] * len(fit.terms), 1))
