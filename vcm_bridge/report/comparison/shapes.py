"""The section on terms that are functions of a covariate, or of the time since a switch."""

import warnings
from contextlib import suppress

import pandas as pd
from markupsafe import Markup
from matplotlib.figure import Figure

from vcm_bridge.errors import InferenceError, VcmWarning
from vcm_bridge.evaluation.compare.results import Results
from vcm_bridge.plotting.curves import Legend, draw_shape, finish, panel_grid
from vcm_bridge.report.page import Page, figure_style
from vcm_bridge.report.text import write_csv

_MOST_SHAPES = 9


def shape_section(page: Page, results: Results) -> Markup | None:
    """The shapes by the first method that has their bands, which `shapes.csv` holds too."""
    if not results.fits:
        return None
    label = next((k for k in results.effect_methods if k in results.fits), next(iter(results.fits)))
    fit, options, shapes = results.fits[label], results.manifest["options"], []
    for term in list(dict.fromkeys(fit.panel.shaped.values()))[:_MOST_SHAPES]:
        with (
            warnings.catch_warnings(action="ignore", category=VcmWarning),
            suppress(InferenceError),
        ):
            shapes.append(fit.shape(term, level=options["level"], kind=options["kind"]))
    if not shapes:
        return None
    table = pd.concat({(label, one.attrs["term"]): one for one in shapes}, names=["method", "term"])
    write_csv(table.reset_index(["method", "term"]), page.folder / "shapes.csv")
    caption = (
        f"By {label}: each effect as a function of its covariate, averaged over the visits and "
        "centred, or of the time since the switch. The ticks mark the values in the data."
    )
    with figure_style():
        figure, legend = Figure(layout="constrained"), Legend()
        for axis, shape in zip(panel_grid(figure, len(shapes)), shapes, strict=True):
            legend |= draw_shape(axis, shape)
        finish(figure, legend)
        return page.figure("shapes", figure, caption)
