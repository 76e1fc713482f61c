"""The results as tables for people: headed in words, and rounded."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from vcm_bridge.evaluation.compare.results import Results
from vcm_bridge.report.comparison.samplers import as_declared, probability_text, samplers
from vcm_bridge.report.text import number, p_value_text, plain_text

_HEADINGS = {"r_hat": "R-hat", "ess": "ESS"}
_TERM_ROWS = 20
_COVARIATE_ROWS = 40


def score_table(results: Results) -> pd.DataFrame:
    """The judged methods, best first, and then the others."""
    results = as_declared(results)
    ranking, scores, score = results.ranking, results.scores, f"cv_{results.loss}"
    rows = ranking.set_index("method")[["difference", "se"]]
    order = [*rows.index, *scores.loc[~scores["method"].isin(rows.index), "method"]]
    rows = scores.set_index("method").join(rows).loc[order].reset_index()
    table = pd.DataFrame({"Method": rows["method"].map(results.named)})
    if (rows["status"] != "ok").any():
        table["Status"] = rows["status"]
    if results.manifest["folds"] is not None:
        form = error_format(results)
        heading = "Held-out error" if results.loss == "mse" else "Held-out deviance"
        table[heading] = with_errors(rows[score], rows[f"{score}_se"], form)
        table["Difference from best"] = with_errors(rows["difference"], rows["se"], form)
    if f"{score}_split_sd" in rows:
        table["SD over splits"] = [number(one, 2) for one in rows[f"{score}_split_sd"]]
    for name, heading in {"elpd_own": "Own elpd", "elpd_common": "Common elpd"}.items():
        if name in rows and rows[name].notna().any():
            table[heading] = with_errors(rows[name], rows[f"{name}_se"], ",.1f")
    if "ise" in rows:
        table["Loss (ISE)"] = rows["ise"]
    table["Selected"] = rows["n_selected"]
    table["Seconds"] = ["< 0.01" if one < 0.01 else number(one, 2) for one in rows["seconds"]]
    return table


def forecast_table(results: Results) -> pd.DataFrame:
    """The errors on known subjects' last visits, best first."""
    score = f"forecast_{results.loss}"
    rows, form = results.forecast_ranking, error_format(results, score)
    errors = with_errors(rows[score], rows[f"{score}_se"], form)
    behind = with_errors(rows["difference"], rows["se"], form)
    names = rows["method"].map(results.named)
    return pd.DataFrame(
        {"Method": names, "Error on last visits": errors, "Difference from best": behind}
    )


def band_score_table(results: Results) -> pd.DataFrame:
    """How each method's bands fare against the truth, the best interval score first."""
    names = {
        "method": "Method",
        "coverage": "Whole curves held",
        "width": "Mean width",
        "pointwise_coverage": "Pointwise coverage",
        "interval_score": "Interval score",
    }
    rows = results.scores.reindex(columns=list(names)).dropna().sort_values("interval_score")
    for share in ("coverage", "pointwise_coverage"):
        rows[share] = rows[share].map("{:.0%}".format)
    return rows.assign(method=[results.named(one, whole=True) for one in rows["method"]]).rename(
        columns=names
    )


def discovery_table(results: Results) -> pd.DataFrame:
    """The q-values of the covariates that some method discovers, or else of the nearest."""
    tested = results.covariates.dropna(subset="q_value")
    tested = tested.assign(discovered=tested["discovered"].astype(bool))
    votes = tested.groupby("covariate").agg(found=("discovered", "sum"), least=("p_value", "min"))
    votes = votes.sort_values(["found", "least"], ascending=[False, True], kind="stable")
    names = votes.index[: min(max((votes["found"] > 0).sum(), 5), _COVARIATE_ROWS)]
    table = pd.DataFrame({"Covariate": names})
    for label, rows in tested.groupby("method", sort=False):
        cells = rows["q_value"].map(p_value_text) + np.where(rows["discovered"], " *", "")
        column = cells.set_axis(rows["covariate"]).reindex(names, fill_value="not tested")
        table.insert(
            table.shape[1],
            results.named(str(label), whole=True),
            list(column),
            allow_duplicates=True,
        )
    if (true := results.manifest["data"].get("true_covariates")) is not None:
        table.insert(table.shape[1], "Truly active", names.isin(true), allow_duplicates=True)
    return table


def overlap_table(results: Results) -> pd.DataFrame:
    """How many covariates each pair of methods both select."""
    table = results.overlap
    if (true_terms := results.manifest["data"]["true_terms"]) is not None:
        chosen = results.selected.values()
        true = [len(set(terms) & set(true_terms)) for terms in chosen]
        false = [len(set(terms) - set(true_terms)) for terms in chosen]
        for name, counts in (("Truly active", true), ("Truly zero", false)):
            table.insert(table.shape[1], name, counts, allow_duplicates=True)
    return table.reset_index(names="Method", allow_duplicates=True)


def term_table(results: Results, method: str) -> pd.DataFrame:
    """The terms that are drawn or significant, and the leading ones of the others selected."""
    terms = results.terms[results.terms["method"] == method]
    if is_sampler := method in samplers(results):
        terms = terms.assign(
            p_value=np.nan, p_adjusted=np.nan, declared=terms["selected"].astype(object)
        )
        terms["declared"] = terms["declared"].mask(terms["kind"] == "intercept", None)
        terms = terms[[*terms.columns.drop(["declared_by", "note"]), "note"]]
    in_view = terms["term"].isin(results.manifest["options"]["terms"])
    terms = terms.assign(first=terms["kind"] == "intercept")
    kept = terms["first"] | in_view | (terms["p_adjusted"] < 0.05)
    shown = terms["selected"].astype(bool) | (len(terms) <= _TERM_ROWS)
    if is_sampler:  # every curve has some size, so the declared ones come first
        kept, shown = kept | terms["selected"].astype(bool), shown | True
    others = terms[~kept & shown]
    others = others.nlargest(max(0, _TERM_ROWS - kept.sum()), "influence")
    terms = pd.concat([terms[kept], others]).sort_values(["first", "influence"], ascending=False)
    table = pd.DataFrame({"Term": terms["term"]})
    if terms["kind"].nunique() > 2:
        table["Kind"] = terms["kind"]
    table["Size"] = terms["size"]
    table["Influence"] = terms["influence"].mask(terms["first"])
    if terms["p_value"].notna().any():
        table["p-value"] = terms["p_value"].map(p_value_text)
        table["Holm's p" if results.manifest["options"]["every_term_tested"] else "Adjusted p"] = (
            terms["p_adjusted"].map(p_value_text)
        )
    for name, column in terms.loc[:, "p_adjusted":"note"].iloc[:, 1:-1].items():
        if column.notna().any():
            heading = _HEADINGS.get(str(name), str(name).replace("_", " ").capitalize())
            table[heading] = _statistic(str(name), column)
    return table


def loss_name(results: Results) -> str:
    """What methods are ranked by, in words."""
    kinds = {"gaussian": "weighted mean squared error", "binomial": "mean binomial deviance"}
    if results.loss == "mse":
        return "mean squared error"
    return kinds.get(results.manifest["data"]["family"], "mean Poisson deviance")


def error_format(results: Results, score: str = "") -> str:
    """The format of held-out errors: to the second or third digit of the best's standard error."""
    score = score or f"cv_{results.loss}"
    errors = results.scores.sort_values(score)[f"{score}_se"]
    error = next((error for error in errors if error > 0), 1.0)
    decimals = max(0, 2 - int(np.floor(np.log10(error) + 0.9)))
    return f",.{decimals}f" if 1e-5 < error < 1e7 else ".3g"


def visible(value: float, form: str) -> str:
    """The value in that format, or to two digits where the format would round it to zero."""
    text = f"{value:{form}}"
    return text if float(text.replace(",", "")) else number(value, 2)


def with_errors(values: Iterable[float], errors: Iterable[float], form: str) -> list[str]:
    def cell(value: float, error: float) -> str:
        if value == error == 0:
            return "none"
        return "" if np.isnan(value) else f"{visible(value, form)} ± {visible(error, form)}"

    return list(map(cell, values, errors))


def _statistic(name: str, column: pd.Series) -> pd.Series:
    """A method's own column. No probability is rounded to certainty, and no rank has decimals."""
    if not pd.api.types.is_float_dtype(column):
        return column
    if "probability" in name and column.dropna().between(0, 1).all():
        return column.map(probability_text)
    return column.map(plain_text) if (column.dropna() % 1 == 0).all() else column
