"""The report's section on effects."""

from typing import Any

import pandas as pd

from vcm_bridge.evaluation.compare.results import Results
from vcm_bridge.panel.panel import INTERCEPT
from vcm_bridge.report.comparison.samplers import (
    as_declared,
    posterior_caption,
    posterior_table,
    samplers,
    unconverged_samplers,
)
from vcm_bridge.report.effects import assumption_table, effect_caption, effect_table, ratio_column
from vcm_bridge.report.page import Page
from vcm_bridge.report.text import file_name

_ROWS = 25  # with more, only the discoveries and the next strongest are shown
_FEWEST_ROWS, _MOST_ROWS = 10, 60


def leading_effects(results: Results, label: str) -> pd.DataFrame:
    """The method's rows of `effects` to show, without the intercept."""
    rows = results.effects[(results.effects["method"] == label)]
    rows = rows[rows["term"] != INTERCEPT]
    found = results.discoveries.get(label, [])
    rows = rows.assign(discovered=rows["covariate"].isin(found) & rows["curve_q_value"].notna())
    if len(rows) <= _ROWS:
        return rows
    strength = rows["curve_p_value"].where(rows["curve_q_value"].notna()).astype(float)
    strength = strength.groupby(rows["covariate"]).transform("min")
    rows = rows.loc[strength.sort_values(kind="stable").index]
    names = rows["covariate"].unique()[: min(max(len(found), _FEWEST_ROWS), _MOST_ROWS)]
    drawn = rows["term"].isin(results.manifest["options"]["terms"])
    return rows[rows["covariate"].isin([*names, *rows["covariate"][drawn]])]


def opening_effects(results: Results) -> tuple[str, pd.DataFrame] | None:
    """A heading and the table of the first method that has effects, and is no stuck sampler."""
    results = as_declared(results)
    for label in results.effect_methods:
        if label not in samplers(results):
            table = effect_table(
                leading_effects(results, label), results.manifest["options"]["level"]
            )
            return f"Effects by {results.named(label)}; a star marks a discovery:", table
        if label not in unconverged_samplers(results):
            return f"Posterior effects by {label}:", posterior_table(results, label)
    return None


def effect_sections(page: Page, results: Results) -> dict[str, dict[str, Any]]:
    """By method, as it is to be named: its tables, and the notes on their rows."""
    parts, options = {}, results.manifest["options"]
    meanings = {one["label"]: one.get("inference") for one in results.manifest["methods"]}
    for label in sorted(results.effect_methods, key=unconverged_samplers(results).__contains__):
        who = results.named(label, whole=True)
        if label in samplers(results):
            caption = f"Effects by {who}. {posterior_caption(results, label)} effects.csv has all."
            table = page.table(
                f"effects-{file_name(label)}", posterior_table(results, label), caption
            )
            parts[who] = {"tables": [table], "notes": []}
            continue
        rows, name = leading_effects(results, label), file_name(label)
        caption = (
            f"Effects by {who}. {effect_caption(meanings[label])} A star marks a "
            f"discovery at a false discovery rate of {100 * options['fdr']:g}%."
        )
        if ratio := ratio_column(rows).replace("_", " "):
            caption += (
                f" The {ratio} is the exponential of the average, and the interval is its own."
            )
        if more := (results.effects["method"] == label).sum() - len(rows) - 1:
            caption += f" effects.csv has {more:,} more rows."
        tables = [page.table(f"effects-{name}", effect_table(rows, options["level"]), caption)]
        if len(weaker := assumption_table(rows)):
            caption = (
                "Average effects of the time-varying covariates (standard errors), by what is "
                "compared. Each column to the right assumes less about the subjects' own curves, "
                "and has less to go on. The last figure of a row is the one above."
            )
            tables.append(page.table(f"within-{name}", weaker, caption))
        notes = list(dict.fromkeys(filter(None, rows["note"])))
        parts[who] = {"tables": tables, "notes": notes}
    return parts
