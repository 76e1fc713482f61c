"""A fit's tables of terms and of covariates."""

from dataclasses import dataclass

import numpy as np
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
    """`Fit.summary`, with what a sampler declares; if that fails, the selected terms alone."""
    with attempt() as testing:
        summary = fit.summary()
        if getattr(fit.inference, "meaning", "") == "credible":
            declared = summary["term"].isin(fit.declared)
            summary = summary.assign(declared=declared, declared_by=fit._declared_by)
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
    """`Fit.effects`, each row with its `covariate`; without those that a quick test has settled."""
    if not hasattr(fit.inference, "curve"):
        return None
    units, settled = fit.panel.units, getattr(fit.inference, "is_unremarkable", lambda _: False)
    with attempt() as estimating:
        names = [name for name, positions in units.items() if not all(map(settled, positions))]
        whole = len(names) == len(units)
        table = fit.effects(level, terms=None if whole else [INTERCEPT, *names]).reset_index()
        owners = {fit.terms[j]: name for name, positions in units.items() for j in positions}
        table.insert(0, "covariate", [owners.get(term, term) for term in table["term"]])
        if not whole:  # the q-values must allow for the others too
            every = findings.covariate_tests(fit).set_index("covariate")["q_value"]
            own = table["covariate"].map(every).where(table["curve_q_value"].notna())
            table = table.assign(q_value=np.nan, curve_q_value=own)
            estimating.warnings.append(
                f"Its table of effects leaves out {len(units) - len(names)} time-varying "
                "covariates with p above 0.1, whose estimates are slow to make. Fit.effects gives "
                "them."
            )
    if estimating.status != "ok":
        return TermTests(pd.DataFrame(), [f"No effects were estimated. {estimating.message}"])
    return TermTests(table, estimating.warnings)
