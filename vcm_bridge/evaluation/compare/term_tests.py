"""A fit's tables of terms and of covariates."""

from dataclasses import dataclass

import pandas as pd

from vcm_bridge.methods.attempt import attempt
from vcm_bridge.panel.panel import INTERCEPT
from vcm_bridge.results import findings
from vcm_bridge.results.fit import Fit
from vcm_bridge.results.summary import summarise


@dataclass(frozen=True, eq=False)
class TermTests:
    """A table of tests, and the warnings that came with it."""

    summary: pd.DataFrame
    warnings: list[str]


def summarise_terms(fit: Fit) -> TermTests:
    """`Fit.summary`; if that fails, the selected terms without tests."""
    with attempt() as testing:
        summary = fit.summary()
    if testing.status == "ok":
        return TermTests(summary, testing.warnings)
    terms = [INTERCEPT, *fit.selected]
    summary = summarise(fit.panel, fit.expansion, None, fit.statistics, terms)
    warnings = [f"No tests were made. {testing.message}"]
    return TermTests(summary.assign(note="Not tested."), warnings)


def test_covariates(fit: Fit) -> TermTests | None:
    """`covariate, p_value, q_value, note` behind discoveries; None if the method has no tests."""
    if fit.inference is None:
        return None
    with attempt() as testing:
        table = findings.covariate_tests(fit)
    if testing.status != "ok":
        table = pd.DataFrame(columns=["covariate", "p_value", "q_value", "note"])
        return TermTests(table, [f"No discoveries were sought. {testing.message}"])
    return TermTests(table, testing.warnings)


def estimate_effects(fit: Fit, level: float) -> TermTests | None:
    """`Fit.effects`, each row with its `covariate`."""
    if not hasattr(fit.inference, "curve"):
        return None
    with attempt() as estimating:
        table = fit.effects(level)
    if estimating.status != "ok":
        return TermTests(pd.DataFrame(), [f"No effects were estimated. {estimating.message}"])
    owners = {fit.terms[j]: name for name, positions in fit.panel.units.items() for j in positions}
    table = table.reset_index()
    table.insert(0, "covariate", [owners.get(term, term) for term in table["term"]])
    return TermTests(table, estimating.warnings)
