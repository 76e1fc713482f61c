"""The report's figure and tables of adjusted means, by the levels of factors."""

import numpy as np
import pandas as pd
from markupsafe import Markup
from matplotlib.figure import Figure

from vcm_bridge.evaluation.compare.averages import COLUMNS, DIFFERENCE_COLUMNS
from vcm_bridge.evaluation.compare.results import Results
from vcm_bridge.families.distributions import family_named
from vcm_bridge.plotting.curves import finish, label_axis, panel_grid
from vcm_bridge.plotting.means import draw_means
from vcm_bridge.report.means import mean_caption, mean_table
from vcm_bridge.report.page import Page
from vcm_bridge.report.text import file_name
from vcm_bridge.results.means.observed import quantity_in_words

_MOST_TABLES, _MOST_ROWS = 3, 20


def average_section(page: Page, results: Results) -> list[Markup]:
    """Nothing where there is no factor."""
    if results.averages.empty:
        return []
    table, data = results.averages.reindex(columns=COLUMNS), results.manifest["data"]
    method = table["method"].iloc[0]
    meaning = next(m.get("inference") for m in results.manifest["methods"] if m["label"] == method)
    family = family_named(data.get("family", "gaussian"))
    what = quantity_in_words(family, data["response"], data.get("exposure"))
    level, factors = results.manifest["options"]["level"], table.groupby("factor", sort=False)
    figure = Figure(layout="constrained")
    for axis, (factor, rows) in zip(panel_grid(figure, len(factors)), factors, strict=True):
        draw_means(axis, rows.dropna(subset="estimate"), rows.dropna(subset="observed"))
        label_axis(axis, str(factor), data["time"], what)
        axis.margins(x=0.02)
        axis.legend(frameon=False, fontsize="small")
    finish(figure, {})
    bands = f" Shading: pointwise {100 * level:g}% {meaning} intervals."
    estimates = {"credible": "posterior means", "confidence": "unshrunken estimates"}
    caption = (
        f"Lines: the {what} by {results.named(method)}, from its "
        f"{estimates.get(meaning, 'fitted curves')}, were every subject at that level, with its "
        f"other covariates as they are.{bands * bool(table['lower'].notna().any())} Dots: what was "
        "observed at that level, unadjusted."
    )
    parts = [page.figure("averages", figure, caption)]
    for factor, rows in list(factors)[:_MOST_TABLES]:
        if len(compared := _tabled(rows)):
            means = rows.loc[rows["time"].isin(compared["time"]) & rows["estimate"].notna()]
            means = means[["level", "time", "estimate", "se", "lower", "upper"]]
            shown = mean_table(means, compared, (data["time"], str(factor), "difference"))
            caption = mean_caption(what, str(factor), level, meaning, rows["level"].iloc[0])
            parts.append(page.table(f"means-{file_name(str(factor))}", shown, caption))
    return parts


def _tabled(rows: pd.DataFrame) -> pd.DataFrame:
    """The differences, at as many of their times as a table has room for."""
    rows = rows.dropna(subset="difference")
    times = rows["time"].drop_duplicates()
    count = min(len(times), max(_MOST_ROWS // (1 + rows["level"].nunique()), 2))
    kept = times.iloc[np.linspace(0, len(times) - 1, count).round().astype(int)]
    names = {own: name for name, own in DIFFERENCE_COLUMNS.items()}
    return rows.loc[rows["time"].isin(kept), ["level", "time", *names]].rename(columns=names)
