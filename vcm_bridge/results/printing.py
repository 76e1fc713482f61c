"""What a printed fit shows: its data, model, variances, effects, convergence and failed checks."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from textwrap import shorten
from typing import Any, Protocol

import numpy as np
import pandas as pd

from vcm_bridge.errors import VcmError, VcmWarning, listing
from vcm_bridge.model.band import Inference
from vcm_bridge.model.curves import Curves
from vcm_bridge.model.effects import ErrorModel
from vcm_bridge.model.influence import leading_terms
from vcm_bridge.notation.numbers import number
from vcm_bridge.panel.description import describe, named_once
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.diagnostics import log_advice
from vcm_bridge.results.effect_table import effect_section
from vcm_bridge.results.layout import Section, Table
from vcm_bridge.results.subjects import SubjectModel

_MOST_TERMS, _LEADING_TERMS = 30, 11  # among more than the first, the leading ones are printed
_LARGE_VISITS, _LARGE_CELLS = 50_000, 5_000_000  # beyond either, printing starts no regression
_LONGEST = 300  # characters of a line of the description, which may name thousands of terms


class Printable(Protocol):
    """What is used of a `Fit`."""

    @property
    def method(self) -> str: ...
    @property
    def panel(self) -> Panel: ...
    @property
    def expansion(self) -> Curves: ...
    @property
    def inference(self) -> Inference | None: ...
    @property
    def errors(self) -> ErrorModel | None: ...
    @property
    def details(self) -> Mapping[str, Any]: ...
    @property
    def warnings(self) -> tuple[str, ...]: ...
    @property
    def selected(self) -> list[str]: ...
    @property
    def declared(self) -> list[str]: ...
    @property
    def subject_model(self) -> SubjectModel: ...
    @property
    def scale(self) -> str: ...

    def effects(self, *, terms: Sequence[str] | None) -> pd.DataFrame: ...
    def variances(self) -> pd.DataFrame: ...
    def checks(self) -> pd.DataFrame: ...


def chosen_terms(fit: Printable) -> list[str]:
    """The selected covariates. A sampler's curves are seldom zero, so it has its declared ones."""
    is_drawn = fit.inference is not None and fit.inference.meaning == "credible"
    return fit.declared if is_drawn else fit.selected


def shown_terms(fit: Printable, few: int, most: int) -> list[str]:
    """All terms if they are `few`, and otherwise the intercept and the leading selected ones."""
    panel = fit.panel
    if len(named_once(panel, panel.terms)) <= few:
        return list(panel.terms)
    coefficients = fit.expansion.coefficients * np.isin(panel.terms, chosen_terms(fit))
    return leading_terms(panel, [Curves(fit.expansion.basis, coefficients)], most)


def fit_sections(fit: Printable) -> list[Section]:
    """It neither warns nor refuses, and on a large panel leaves out what would take long."""
    panel = fit.panel
    large = panel.n_visits > _LARGE_VISITS or panel.z.size + panel.x.size > _LARGE_CELLS
    data = [shorten(f"{label}: {text}", _LONGEST) for label, text in describe(panel)]
    with warnings.catch_warnings(action="ignore", category=VcmWarning):
        return [
            Section(f"Varying coefficient model, fitted by {fit.method}", [*data, *_model(fit)]),
            _variances(fit, large),
            _effects(fit, large),
            Section("Convergence", [convergence_in_words(fit.details)]),
            _checks(fit, large),
        ]


def failed_checks(fit: Printable) -> list[str]:
    """Their messages, and any advice to take a log."""
    messages = list(fit.checks()["message"])
    with suppress(VcmError):
        messages += log_advice(fit.subject_model)
    return messages


def convergence_in_words(details: Mapping[str, Any]) -> str:
    """From a fit's details, which starts no sampler."""
    if (converged := details.get("converged")) is None:
        return "The method reports no measure of it; any trouble is among the warnings."
    r_hat, size = details.get("largest_r_hat"), details.get("least_ess")
    figures = f": R-hat up to {r_hat:.2f}" if r_hat else ""
    figures += f", effective sample size down to {size:,.0f}" if r_hat and size else ""
    return f"{'Converged' if converged else 'Not converged'}{figures}."


def _model(fit: Printable) -> list[str]:
    selected = named_once(fit.panel, chosen_terms(fit))
    total = len(named_once(fit.panel, fit.panel.terms)) - 1
    chosen = f"Selected: {len(selected):,} of {total:,}" + f", {listing(selected)}" * bool(selected)
    working = fit.details.get("working")
    return [
        *[f"Curves: {fit.scale}"] * bool(fit.scale),
        *[f"Working covariance: {working}"] * bool(working),
        *[chosen] * (len(selected) < total),
    ]


def _variances(fit: Printable, large: bool) -> Section:
    title = "Variances, averaged over the visits" + ", on the link's scale" * bool(fit.scale)
    if large:
        return Section(title, ["On a panel this large, ask for them with variances()."])
    try:
        table = fit.variances()
    except VcmError as error:
        return Section(title, [str(error)])
    rows = [
        [
            str(name),
            number(row["variance"]),
            "" if np.isnan(row["lower"]) else f"{number(row['lower'])} to {number(row['upper'])}",
            number(np.sqrt(row["variance"])),
            f"{row['share']:.0%}",
        ]
        for name, row in table.iterrows()
    ]
    source = [f"They were {table.attrs['source']}."] * (fit.errors is None)
    return Section(title, [Table(["", "variance", "95% interval", "sd", "share"], rows), *source])


def _effects(fit: Printable, large: bool) -> Section:
    panel, terms = fit.panel, shown_terms(fit, _MOST_TERMS, _LEADING_TERMS)
    if whole := len(terms) == len(panel.terms):
        rest = []
    else:
        rest = [f"Of {len(panel.terms) - 1:,} covariates, these lead the selected ones."]
    if hasattr(fit.inference, "curve") and not large:
        title, parts = effect_section(fit.effects(terms=None if whole else terms))
        advice = "The p-values do not allow for that choice; discoveries() does."
        return Section(title, [*parts, *(f"{one} {advice}" for one in rest)])
    times, counts = np.unique(panel.unit_time, return_counts=True)
    averages = counts @ fit.expansion(times, [panel.position(one) for one in terms]) / counts.sum()
    rows = [[term, number(value)] for term, value in zip(terms, averages, strict=True)]
    why = "This method has no standard errors."
    if hasattr(fit.inference, "curve"):
        why = (
            "On a panel this large, ask effects() for the estimates to conclude from, with errors."
        )
    title = "The curves that predict, averaged over the visits"
    return Section(title, [Table(["", "average"], rows), *rest, why])


def _checks(fit: Printable, large: bool) -> Section:
    failed = [] if large else failed_checks(fit)
    messages = [f"- {one}" for one in dict.fromkeys([*failed, *fit.warnings, *fit.panel.notes])]
    if large:
        messages.append("On a panel this large, the other checks run with effects() or checks().")
    return Section("Checks and warnings", messages or ["No check failed."])
