"""Assembling `report.html`, with its figures and tables."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from markupsafe import Markup

from vcm_bridge.evaluation.compare.results import Results
from vcm_bridge.report.comparison import tables
from vcm_bridge.report.comparison.curve_figures import CurveDrawer
from vcm_bridge.report.comparison.data_figure import profile_figure
from vcm_bridge.report.comparison.score_figures import MOST_MAPPED, error_figure, selection_figure
from vcm_bridge.report.comparison.verdict import verdict
from vcm_bridge.report.page import Page, figure_style
from vcm_bridge.report.text import file_name


def write_report(results: Results, folder: Path) -> None:
    manifest, page = results.manifest, Page(folder)
    data, scores = manifest["data"], results.scores
    title = manifest["title"] or f"{data['response']} over {data['time']}"
    drawer = CurveDrawer(results, manifest["options"]["terms"])
    with figure_style():
        page.write(
            "comparison.html",
            **{"source": None, "command": None, **manifest, "title": title},
            verdict=verdict(results),
            problems=scores[scores["status"] != "ok"].to_dict("records"),
            claims=results.claims.to_dict("records"),
            claim_figure=_claim_figure(page, results, drawer),
            scores=_scores(page, results),
            curves=_curves(page, results, drawer),
            bands=_bands(page, results, drawer),
            band_names=list(results.bands["band"].unique()),
            selected=results.selected,
            selection=_selection(page, results),
            terms=_terms(page, results),
            profile=_profile(page, results),
        )


def _scores(page: Page, results: Results) -> list[Markup]:
    caption = (
        "Seconds are those of one fit to all the data on one thread, with any tuning and sampling."
    )
    if "ise" in results.scores:
        caption = f"Loss is the integrated squared error, summed over all curves. {caption}"
    if results.manifest["folds"] is not None:
        caption = f"Mean squared error at the held-out visits ± one standard error. {caption}"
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


def _claim_figure(page: Page, results: Results, drawer: CurveDrawer) -> Markup | None:
    tested = results.claims[results.claims["verdict"] != "untested"]
    if tested.empty:
        return None
    caption = "Each band with the curves that the claims set against it."
    return page.figure("claims", drawer.claim_figure(tested), caption)


def _curves(page: Page, results: Results, drawer: CurveDrawer) -> list[Markup]:
    if not results.fitted:
        return []
    caption = (
        f"Each panel shows the change in {results.manifest['data']['response']} per unit of that "
        "covariate, over time; (Intercept) is the curve where every covariate is zero. "
        "A covariate that a method leaves out is flat at zero."
    )
    bands = results.fitted if len(results.fitted) == 1 else ()
    return _overlays(page, results, drawer, "curves", bands, caption)


def _overlays(
    page: Page, results: Results, drawer: CurveDrawer, name: str, bands: Sequence[str], caption: str
) -> list[Markup]:
    return [
        page.figure(f"{name}{suffix}", drawer.overlay_figure(terms, bands), caption)
        for suffix, terms in _pages(results.manifest["options"]["terms"], 12)
    ]


def _bands(page: Page, results: Results, drawer: CurveDrawer) -> list[Markup]:
    """A lone method's bands are already in the figure of curves."""
    methods = list(results.bands["method"].unique())
    if not methods or len(results.fitted) == 1:
        return []
    names = results.bands.groupby("method", sort=False)["band"].first()
    if len(methods) == 1:
        caption = f"The {names.iloc[0]} of {methods[0]}, with every method's curve."
        return _overlays(page, results, drawer, "bands", methods, caption)
    parts = []
    for across, some in _pages(methods, 3 if len(methods) > 4 else 4):
        kinds = names[list(some)].reset_index().groupby("band", sort=False)["method"]
        listed = " ".join(f"{', '.join(labels)}: {name}." for name, labels in kinds)
        caption = f"{listed} The panels of a row share their scale."
        for down, terms in _pages(results.manifest["options"]["terms"], 8):
            figure = drawer.band_figure(terms, some)
            parts.append(page.figure(f"bands{across}{down.replace('-', '-part')}", figure, caption))
    return parts


def _selection(page: Page, results: Results) -> list[Markup]:
    if len(results.fitted) < 2 or not (results.terms["influence"] > 0).any():
        return []
    count = len(set().union(*results.selected.values()))
    which = f"The {MOST_MAPPED} leading of the" if count > MOST_MAPPED else "The"
    caption = (
        f"{which} {count:,} covariates that some method selects; white is left out. Influence is "
        "the curve's root mean square over the visits, times the covariate's standard deviation, "
        "so it is in the units of the response."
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
        refused = own[own["term"].isin(table["Term"]) & own["p_value"].isna()]
        parts[method] = {
            "table": page.table(f"terms-{file_name(method)}", table, caption),
            "tested": "p-value" in table,
            "notes": refused.groupby("note", sort=False)["term"].agg(list).to_dict(),
        }
    return parts


def _profile(page: Page, results: Results) -> Markup:
    caption = "The response over time, and how many visits each part of the curves rests on."
    return page.figure("data", profile_figure(results.manifest["data"]), caption)


def _pages(items: Sequence[str], size: int) -> Iterator[tuple[str, Sequence[str]]]:
    """Runs of at most `size` items, each with the suffix of its file's name."""
    for start in range(0, len(items), size):
        yield (f"-{start // size + 1}" if start else ""), items[start : start + size]
