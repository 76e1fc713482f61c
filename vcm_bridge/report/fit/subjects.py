"""The sections on subjects and on diagnostics, and the files that go with them."""

import warnings

import pandas as pd
from markupsafe import Markup
from matplotlib.figure import Figure

from vcm_bridge.errors import InferenceError, VcmWarning
from vcm_bridge.evaluation.compare.results import Results
from vcm_bridge.plotting.curves import finish, panel_grid
from vcm_bridge.plotting.subjects import (
    choose_subjects,
    draw_residuals,
    draw_subjects,
    draw_variation,
)
from vcm_bridge.report.fit.files import MODEL
from vcm_bridge.report.fit.groups import groups_section
from vcm_bridge.report.page import Page, render
from vcm_bridge.report.text import write_csv
from vcm_bridge.results.diagnostics import Diagnostics
from vcm_bridge.results.fit import Fit

_MOST_INFLUENTIAL = 5


def fit_addendum(page: Page, results: Results) -> Markup:
    """Save the fit and its residuals in the page's folder, and return the sections."""
    if not results.fits:
        return Markup()
    fit = results.fits[results.fitted[0]]
    fit.save(page.folder / MODEL)
    try:
        # The comparison has given their advice already, and the page repeats it.
        with warnings.catch_warnings(action="ignore", category=VcmWarning):
            diagnostics = fit.diagnostics()
    except InferenceError as error:
        return render("fit.html", refusal=str(error), model=MODEL, groups=None)
    write_csv(diagnostics.visits, page.folder / "residuals.csv")
    variation = fit.variation()
    shares = pd.DataFrame([variation.shares.map("{:.0%}".format)]).rename(columns=str.capitalize)
    caption = "Shares of the variance about the mean curve."
    if fit.subject_means is not None and fit.subject_means.curves.nonzero.any():
        caption += " What subjects' averages of the covariates predict counts under Subjects."
    return render(
        "fit.html",
        refusal=None,
        model=MODEL,
        source=variation.source,
        advice=diagnostics.warnings,
        shares=page.table("shares", shares, caption),
        groups=groups_section(fit, page),
        influence=_influence(diagnostics, page),
        **_figures(fit, diagnostics, page),
    )


def _influence(diagnostics: Diagnostics, page: Page) -> Markup:
    table = diagnostics.influence.head(_MOST_INFLUENTIAL).astype({"subject": str})
    headings = ["Subject", "Cook's distance", "Term moved most", "By standard errors"]
    caption = (
        "The subjects whom the curves depend on most. Check the data of any whose distance stands "
        "far above the rest, or near 1."
    )
    return page.table("influence", table.set_axis(headings, axis=1), caption)


def _figures(fit: Fit, diagnostics: Diagnostics, page: Page) -> dict[str, Markup]:
    variation, subjects, residuals = (Figure(layout="constrained") for _ in range(3))
    parts = fit.variation()
    names = {name: f"{name}, {share:.0%}" for name, share in parts.variances["share"].items()}
    components = parts.components.rename(columns=names)
    draw_variation(variation, fit.panel, fit.covariance(), parts.noise, components)
    chosen = choose_subjects(diagnostics.visits, None)
    axes = panel_grid(subjects, len(chosen))
    finish(subjects, draw_subjects(axes, fit.panel, diagnostics.visits, chosen))
    axes = panel_grid(residuals, 4 + diagnostics.covariates.shape[1])
    visits, covariates = diagnostics.visits, diagnostics.covariates
    draw_residuals(axes, fit.panel, visits, diagnostics.correlation, covariates)
    return {
        "variation": page.figure(
            "variation",
            variation,
            "How subjects' own curves vary. Each principal component is a way in which they "
            "differ, with its share of their variance.",
        ),
        "subjects": page.figure(
            "subjects",
            subjects,
            "Subjects from well below the population's curves to well above them. The last is the "
            "one whose visits the model predicts worst.",
        ),
        "residuals": page.figure(
            "residuals",
            residuals,
            "In the scatter plots the orange lines are the mean and two standard deviations each "
            "way, which should keep near 0 and ±2. The fourth panel has the correlation before "
            "allowing for subjects' curves, and what is left; the grey band is the reach of "
            "chance.",
        ),
    }
