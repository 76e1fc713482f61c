"""Assembling `report.html`, with its figures and tables."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from markupsafe import Markup

from vcm_bridge.evaluation.compare.results import Results
from vcm_bridge.execution.running import Execution
from vcm_bridge.execution.tasks import Lost, Task
from vcm_bridge.execution.workers import can_fork
from vcm_bridge.plotting.curves import AT_MEANS
from vcm_bridge.report.comparison import tables
from vcm_bridge.report.comparison.averages import average_section
from vcm_bridge.report.comparison.curve_figures import CurveDrawer, band_labels, drawn_terms
from vcm_bridge.report.comparison.data_figure import profile_figure
from vcm_bridge.report.comparison.distributions import convergence_section, distribution_section
from vcm_bridge.report.comparison.effects import effect_sections
from vcm_bridge.report.comparison.findings import findings, modelled
from vcm_bridge.report.comparison.samplers import as_declared, samplers
from vcm_bridge.report.comparison.score_figures import MOST_MAPPED, error_figure, selection_figure
from vcm_bridge.report.comparison.shapes import shape_section
from vcm_bridge.report.comparison.verdict import verdict
from vcm_bridge.report.page import Page, figure_style
from vcm_bridge.report.text import file_name

Addendum = Callable[[Page, Results], Markup]  # a further section, which may add files too


def write_report(
    results: Results, folder: Path, addendum: Addendum | None = None, jobs: int = 1
) -> None:
    """Write the report into the folder, with its figures and tables."""
    given, results = results, as_declared(results)
    manifest, page = results.manifest, Page(folder)
    data, scores = manifest["data"], results.scores
    title = manifest["title"] or f"{data['response']} over {data['time']}"
    # What the first release did not record.
    earlier: dict[str, Any] = {"source": None, "command": None, "method_notes": []}
    options = {"repeats": 1, "forecast": False, "scored_terms": [], **manifest["options"]}
    with figure_style():
        further = addendum(page, given) if addendum else ""
    page.write(
        "comparison.html",
        **{**earlier, **manifest, "title": title, "options": options},
        addendum=further,
        cluster=data.get("cluster"),
        findings=findings(results),
        verdict=verdict(results),
        problems=scores[scores["status"] != "ok"].to_dict("records"),
        claims=results.claims.to_dict("records"),
        band_names=list(band_labels(results).unique()),
        selected=results.selected,
        effects=effect_sections(page, results),
        shapes=shape_section(page, results),
        discoveries=_discoveries(page, results),
        convergence=convergence_section(page, results),
        forecast=_forecast(page, results),
        band_scores=_band_scores(page, results),
        terms=_terms(page, results),
        **_drawn_sections(page, results, jobs),
    )


def _drawn_sections(page: Page, results: Results, jobs: int) -> dict[str, Any]:
    """The sections with figures, the slowest first. A worker is worth its start only if forked."""
    sections = {"bands": _bands, "distributions": distribution_section, "curves": _curves}
    sections |= {"scores": _scores, "profile": _profile, "averages": average_section}
    sections |= {"selection": _selection, "claim_figure": _claim_figure}
    light = replace(results, fits={})
    tasks = [Task(partial(_styled, draw, page, light), name) for name, draw in sections.items()]
    with Execution(tasks, jobs if can_fork() else 1) as execution:
        return {
            str(task.group): task.work() if isinstance(parts, Lost) else parts
            for task, parts in execution
        }


def _styled(
    draw: Callable[[Page, Results], list[Markup]], page: Page, results: Results
) -> list[Markup]:
    with figure_style():
        return draw(page, results)


def _discoveries(page: Page, results: Results) -> Markup | None:
    if not results.discoveries or [*results.discoveries] == results.effect_methods[:1]:
        return None
    caption = (
        "Each covariate's q-value: the least false discovery rate at which Benjamini and "
        "Hochberg's rule finds it. A star marks a discovery at "
        f"{100 * results.manifest['options']['fdr']:g}%. A factor is tested as a whole. "
        "covariates.csv has every test."
    )
    return page.table("discoveries", tables.discovery_table(results), caption)


def _forecast(page: Page, results: Results) -> Markup | None:
    if results.forecast_ranking.empty:
        return None
    caption = (
        f"The {tables.loss_name(results)} at known subjects' last visits ± one standard error."
    )
    return page.table("forecast", tables.forecast_table(results), caption, [0])


def _band_scores(page: Page, results: Results) -> Markup | None:
    if (table := tables.band_score_table(results)).empty:
        return None
    options = results.manifest["options"]
    caption = (
        f"Means over {', '.join(options['scored_terms'])}, at the {100 * options['level']:g}% "
        "level. The first two columns are of simultaneous bands, the last two of pointwise "
        "intervals. The interval score is their width plus a penalty for each miss, so lower is "
        "better. Widths and scores are times the covariate's standard deviation."
    )
    return page.table("band-scores", table, caption)


def _scores(page: Page, results: Results) -> list[Markup]:
    caption = (
        "Seconds are those of one fit to all the data on one thread, with any tuning and sampling."
    )
    if samplers(results):
        caption += " A Bayesian method selects the covariates that it declares."
    if "ise" in results.scores:
        caption = f"Loss is the integrated squared error, summed over all curves. {caption}"
    if results.manifest["folds"] is not None:
        caption = (
            f"The {tables.loss_name(results)} at held-out visits ± one standard error. {caption}"
        )
    judged = len(results.ranking) > 1
    parts = [page.table("scores", tables.score_table(results), caption, [0] * judged)]
    if judged:
        caption = (
            "Thick lines span one standard error each way, thin lines two. Judge by the paired "
            "differences: a subject that is hard to predict is hard for every method, and pairing "
            "removes that."
        )
        parts.append(page.figure("errors", error_figure(results), caption))
    return parts


def _claim_figure(page: Page, results: Results) -> list[Markup]:
    tested = results.claims[results.claims["verdict"] != "untested"]
    if tested.empty:
        return []
    drawer = CurveDrawer(results, list(tested["term"]))
    caption = "Each band with the curves that the claims set against it."
    return [page.figure("claims", drawer.claim_figure(tested), caption)]


def _curves(page: Page, results: Results) -> list[Markup]:
    if not results.fitted:
        return []
    caption = (
        f"Each panel shows the change in {modelled(results)} per unit of that covariate, over time."
    )
    kinds = band_labels(results)
    if kinds.str.contains("confidence").any():
        caption += " A method with confidence bands is drawn at their centre, which is not shrunk."
    if kinds.str.contains("credible").any():
        caption += (
            " A method with credible bands is drawn at its posterior mean, which its prior shrinks."
        )
    if len(kinds) < len(results.fitted):
        caption += " Where a method without bands leaves a covariate out, it is flat at zero."
    if AT_MEANS in drawn_terms(results):
        caption += (
            " (Intercept) is its value where every covariate is zero, which may lie far outside "
            "the data, so it is also drawn with every covariate at its mean."
        )
    bands = results.fitted if len(results.fitted) == 1 else ()
    return _overlays(page, results, "curves", bands, caption)


def _overlays(
    page: Page, results: Results, name: str, bands: Sequence[str], caption: str
) -> list[Markup]:
    drawer = CurveDrawer(results, drawn_terms(results))
    return [
        page.figure(f"{name}{suffix}", drawer.overlay_figure(terms, bands), caption)
        for suffix, terms in _pages(drawn_terms(results), 12)
    ]


def _bands(page: Page, results: Results) -> list[Markup]:
    """A lone method's bands are already in the figure of curves."""
    names = band_labels(results)
    if not (methods := list(names.index)) or len(results.fitted) == 1:
        return []
    if len(methods) == 1:
        caption = f"The {names.iloc[0]} of {methods[0]}, with every method's curve."
        return _overlays(page, results, "bands", methods, caption)
    parts, drawer = [], CurveDrawer(results, drawn_terms(results))
    for across, some in _pages(methods, 3 if len(methods) > 4 else 4):
        kinds = names[list(some)].reset_index().groupby("band", sort=False)["method"]
        listed = " ".join(f"{', '.join(labels)}: {name}." for name, labels in kinds)
        caption = f"{listed} The panels of a row share their scale, unless marked."
        for down, terms in _pages(drawn_terms(results), 8):
            figure = drawer.band_figure(terms, some)
            parts.append(page.figure(f"bands{across}{down.replace('-', '-part')}", figure, caption))
    return parts


def _selection(page: Page, results: Results) -> list[Markup]:
    if len(results.fitted) < 2 or not any(results.selected.values()):
        return []
    count = len(set().union(*results.selected.values()))
    which = f"The {MOST_MAPPED} leading of the" if count > MOST_MAPPED else "The"
    caption = (
        f"{which} {count:,} covariates that some method selects; white is left out. Influence is "
        "the curve's root mean square over the visits, times the covariate's standard deviation, "
        "so it is on the scale of the curves."
    )
    shared = "How many covariates both methods select. The diagonal is each method's own count."
    if results.manifest["data"]["true_terms"] is not None:
        shared += " The last two columns split that count by the truth."
    return [
        page.figure("selection", selection_figure(results), caption),
        page.table("overlap", tables.overlap_table(results), shared),
    ]


def _terms(page: Page, results: Results) -> dict[str, dict[str, Any]]:
    parts = {}
    for method in results.terms["method"].unique():
        table = tables.term_table(results, method)
        own = results.terms[results.terms["method"] == method]
        caption = f"Terms of {method}, by influence."
        if len(table) < len(own):
            caption += f" terms.csv has {len(own) - len(table):,} more."
        caption += _on_tests(list(table))
        refused = own[own["term"].isin(table["Term"]) & own["p_value"].isna()]
        parts[method] = {
            "table": page.table(f"terms-{file_name(method)}", table, caption),
            "tested": "p-value" in table,
            "notes": refused.groupby("note", sort=False)["term"].agg(list).to_dict(),
        }
    return parts


def _on_tests(columns: list[str]) -> str:
    """What this method's p-values are. It is in the caption, so that the LaTeX table has it too."""
    if "p-value" not in columns:
        return ""
    text = ""
    if any("probability" in name.lower() for name in columns[1:]):
        text += (
            " The probability and the p-value answer different questions. The probability is the "
            "model's own belief, under its prior, that the term belongs in it, and a small effect "
            "can bring it near 1. It is 1 for an unpenalized term, and a factor's levels may share "
            "one. The p-value asks whether the data rule out a zero curve, with "
            "all that is uncertain about the other curves; adjusting multiplies it by up to the "
            "number of terms, and stops at 1. Where they disagree, go by the discoveries."
        )
    return text


def _profile(page: Page, results: Results) -> list[Markup]:
    caption = "The response over time, and how many visits each part of the curves rests on."
    return [page.figure("data", profile_figure(results.manifest["data"]), caption)]


def _pages(items: Sequence[str], size: int) -> Iterator[tuple[str, Sequence[str]]]:
    """Runs of at most `size` items, each with the suffix of its file's name."""
    for start in range(0, len(items), size):
        yield (f"-{start // size + 1}" if start else ""), items[start : start + size]
