"""A fit's tables of terms and of covariates, with as many tests as are cheap."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from vcm_bridge.errors import InferenceError
from vcm_bridge.inference.clustered.inference import ClusteredInference
from vcm_bridge.methods.attempt import attempt
from vcm_bridge.model.influence import influence
from vcm_bridge.panel.panel import INTERCEPT
from vcm_bridge.results import findings
from vcm_bridge.results.fit import Fit
from vcm_bridge.results.summary import summarise

_MOST_TESTED = 160
_VARYING_COST = 10  # testing a time-varying covariate counts as this many others


@dataclass(frozen=True, eq=False)
class TermTests:
    """A table of tests, and the warnings that came with it."""

    summary: pd.DataFrame
    warnings: list[str]


def tests_every_term(fit: Fit) -> bool:
    """Whether the method's tests are quick, or the covariates few enough for all to be tested."""
    cost = len(fit.panel.x_names) + _VARYING_COST * len(fit.panel.z_names)
    return cost <= _MOST_TESTED or isinstance(fit.inference, ClusteredInference | None)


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


def test_covariates(fit: Fit) -> TermTests | None:
    """`covariate, p_value, q_value, note` behind discoveries; None if the method has no tests."""
    if fit.inference is None:
        return None
    with attempt() as testing:
        every = tests_every_term(fit)
        table = findings.covariate_tests(fit) if every else _leading_covariates(fit)
    if testing.status != "ok":
        table = pd.DataFrame(columns=["covariate", "p_value", "q_value", "note"])
        return TermTests(table, [f"No discoveries were sought. {testing.message}"])
    return TermTests(table, testing.warnings)


def estimate_effects(fit: Fit, covariates: TermTests | None, level: float) -> TermTests | None:
    """`Fit.effects` of all covariates, or of those given, each row with its `covariate`."""
    if not hasattr(fit.inference, "curve"):
        return None
    units = fit.panel.units
    tested = None if covariates is None else covariates.summary.set_index("covariate")
    names = None if tested is None else [INTERCEPT, *(n for n in units if n in tested.index)]
    with attempt() as estimating:
        table = fit.effects(level, terms=names)
    if estimating.status != "ok":
        return TermTests(pd.DataFrame(), [f"No effects were estimated. {estimating.message}"])
    owners = {fit.terms[j]: name for name, positions in units.items() for j in positions}
    table = table.reset_index()
    table.insert(0, "covariate", [owners.get(term, term) for term in table["term"]])
    if tested is not None:  # the q-values must allow for the others too
        whole = table["covariate"].map(tested["q_value"])
        table = table.assign(q_value=np.nan, curve_q_value=whole[table["curve_q_value"].notna()])
    return TermTests(table, estimating.warnings)


def _leading_covariates(fit: Fit) -> pd.DataFrame:
    """Test the selected covariates, by influence, while that is cheap.

    The others count as p = 1, so what is discovered is part of what testing them all would find.
    """
    panel, rows, spent = fit.panel, [], 0
    by_term = influence(panel, fit.expansion)
    sizes = {name: by_term[list(positions)].max() for name, positions in panel.units.items()}
    for name in sorted((name for name in sizes if sizes[name] > 0), key=lambda name: -sizes[name]):
        spent += sum(1 if j <= len(panel.x_names) else _VARYING_COST for j in panel.units[name])
        if spent > _MOST_TESTED:
            break
        try:
            rows.append((name, findings.test(fit, name).p_value, ""))
        except InferenceError as error:
            rows.append((name, np.nan, str(error)))
    table = pd.DataFrame(rows, columns=["covariate", "p_value", "note"]).astype({"p_value": float})
    everyone = np.concatenate([table["p_value"], np.ones(len(sizes) - len(table))])
    table.insert(2, "q_value", findings.benjamini_hochberg(everyone)[: len(table)])
    return table.sort_values("p_value", kind="stable", ignore_index=True)
