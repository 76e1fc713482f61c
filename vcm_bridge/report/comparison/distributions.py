"""The report's parts on predictive distributions and on the samplers' chains."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from markupsafe import Markup

from vcm_bridge.evaluation.compare.model_checks import CHECK_LEVEL
from vcm_bridge.evaluation.compare.results import Results
from vcm_bridge.inference.posterior.convergence import LARGEST_R_HAT, LEAST_ESS
from vcm_bridge.report.comparison.distribution_figures import check_figure, pit_figure
from vcm_bridge.report.comparison.tables import error_format, with_errors
from vcm_bridge.report.page import Page
from vcm_bridge.report.text import number

_CHECKED_ACROSS = 4


def distribution_section(page: Page, results: Results) -> list[Markup]:
    """Scores and calibration on held-out subjects, then the check of the fits to all the data."""
    if (ranking := results.elpd_ranking).empty:
        return []
    parts = []
    if len(common := results.elpd_common_ranking):
        caption = (
            "Every method's curves under one common model of the errors. elpd is the log "
            "predictive density of each held-out subject's responses together, summed ± one "
            "standard error: higher is better."
        )
        table = _elpd_columns(results, common, "elpd_common", "elpd, common errors")
        parts.append(page.table("common-errors", table, caption, [0]))
    caption = (
        "Each method under its own model of the errors. One that has none borrows that of joint "
        "for its intervals, and has no elpd here. CRPS is a mean over visits, in the response's "
        "units: lower is better. Coverage is that of "
        f"{100 * results.manifest['options']['level']:g}% prediction intervals. The stacking "
        "weights make the mixture of methods that predicts best."
    )
    best = [0][: len(results.elpd_own_ranking)]
    parts.append(page.table("distributions", _distribution_table(results), caption, best))
    caption = (
        "Calibration (PIT): where each held-out response fell in its predictive distribution. A "
        "calibrated method's bars are level, within the grey two standard errors. A U means "
        "intervals that are too narrow, a hump too wide ones, and a slope bias or skew."
    )
    parts.append(page.figure("calibration", pit_figure(results, list(ranking["method"])), caption))
    caption = (
        "Posterior predictive check. Dots are the data's mean and standard deviation over time, "
        "and the correlation within subjects by lag. Shading holds the middle "
        f"{100 * CHECK_LEVEL:g}% of the same in data simulated from the fit, for new subjects with "
        "these times and covariates. Dots far outside show what the model misses. The "
        "simulations have no drop-out that depends on the response."
    )
    checked = [label for label in results.fitted if (results.checks["method"] == label).any()]
    for start in range(0, len(checked), _CHECKED_ACROSS):
        figure = check_figure(results, checked[start : start + _CHECKED_ACROSS])
        suffix = f"-{start // _CHECKED_ACROSS + 1}" if start else ""
        parts.append(page.figure(f"predictive-check{suffix}", figure, caption))
    return parts


def _distribution_table(results: Results) -> pd.DataFrame:
    """The best own elpd first; then the methods without one, as they were given."""
    own, scored = results.elpd_own_ranking, results.scores.dropna(subset="elpd")
    rows = pd.concat([own, scored[~scored["method"].isin(own["method"])]], ignore_index=True)
    borrowed = rows["elpd_own"].isna()
    table = _elpd_columns(results, rows, "elpd_own", "elpd, own errors")
    table.insert(1, "Density", rows["density"].mask(borrowed, "borrowed"))
    table["CRPS"] = with_errors(rows["crps"], rows["crps_se"], error_format(results, "crps"))
    table["Coverage"] = rows["interval_coverage"].map("{:.1%}".format)
    table["Stacking weight"] = rows["stacking_weight"].map("{:.2f}".format)
    return table


def _elpd_columns(results: Results, rows: pd.DataFrame, name: str, heading: str) -> pd.DataFrame:
    columns = {
        "Method": rows["method"].map(results.named),
        heading: with_errors(rows[name], rows[f"{name}_se"], ",.1f"),
        "Difference from best": with_errors(rows["difference"], rows["se"], ",.1f"),
    }
    return pd.DataFrame(columns)


def convergence_section(page: Page, results: Results) -> list[Markup]:
    """The chains of each method that has them, and their cost."""
    if (rows := results.convergence).empty:
        return []
    folds = zip(rows["folds_unconverged"], rows["folds_sampled"], strict=True)
    table = pd.DataFrame(
        {
            "Method": rows["method"],
            "Chains": rows["chains"],
            "Draws each": rows["draws"],
            "Worst R-hat": _formatted(rows["r_hat"], ".3f"),
            "Bulk ESS": _formatted(rows["ess_bulk"], ",.0f"),
            "Tail ESS": _formatted(rows["ess_tail"], ",.0f"),
            "Seconds": [number(one, 2) for one in rows["seconds"]],
            "ESS per second": [number(one, 2) for one in rows["ess_per_second"]],
            "Not mixed": rows["unmixed"],
            "Folds not converged": [f"{bad} of {count}" if count else "" for bad, count in folds],
        }
    )
    if rows["compile_seconds"].notna().any():
        table["Compiling"] = [number(one, 2) for one in rows["compile_seconds"]]
    caption = (
        "The fit to all the data: the worst rank-normalised R-hat and effective sample sizes (ESS) "
        f"over all curves and variances. Not mixed counts those with R-hat above {LARGEST_R_HAT} "
        f"or an ESS under {LEAST_ESS}. Seconds are CPU time, with the warm-up but no compiling."
    )
    parts = [page.table("convergence", table, caption)]
    if len(rows := rows.dropna(subset="elpd_loo")):
        total = results.manifest["data"]["n_subjects"]
        table = pd.DataFrame(
            {
                "Method": rows["method"].map(results.named),
                "elpd by loo": with_errors(rows["elpd_loo"], rows["elpd_loo_se"], ",.1f"),
                "High Pareto k": [f"{count:,.0f} of {total:,}" for count in rows["high_pareto_k"]],
                "Reliable": np.where(rows["high_pareto_k"] > 0, "no", "yes"),
            }
        )
        caption = (
            "Leaving out one subject at a time, by Pareto smoothing of the draws. Where "
            "any subject's k is high this is likely too optimistic. Go by the held-out elpd."
        )
        parts.append(page.table("loo", table, caption))
    return parts


def _formatted(values: Iterable[float], form: str) -> list[str]:
    return ["" if np.isnan(value) else f"{value:{form}}" for value in values]
