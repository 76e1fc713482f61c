"""The results as tables for people: headed in words, and rounded."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from vcm_bridge.evaluation.compare.results import Results
from vcm_bridge.report.text import number

_TERM_ROWS = 20


def score_table(results: Results) -> pd.DataFrame:
    """The judged methods, best first, and then the others."""
    ranking, scores = results.ranking, results.scores
    rows = ranking.set_index("method")[["difference", "se"]]
    order = [*rows.index, *scores.loc[~scores["method"].isin(rows.index), "method"]]
    rows = scores.set_index("method").join(rows).loc[order].reset_index()
    table = pd.DataFrame({"Method": rows["method"]})
    if (rows["status"] != "ok").any():
        table["Status"] = rows["status"]
    if results.manifest["folds"] is not None:
        form = error_format(results)
        table["Held-out error"] = _with_errors(rows["cv_mse"], rows["cv_mse_se"], form)
        table["Difference from best"] = _with_errors(rows["difference"], rows["se"], form)
    if "ise" in rows:
        table["Loss (ISE)"] = rows["ise"]
    table["Selected"] = rows["n_selected"]
    table["Seconds"] = ["< 0.01" if one < 0.01 else number(one, 2) for one in rows["seconds"]]
    return table


def overlap_table(results: Results) -> pd.DataFrame:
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
    in_view = terms["term"].isin(results.manifest["options"]["terms"])
    terms = terms.assign(first=terms["kind"] == "intercept")
    kept = terms["first"] | in_view | (terms["p_adjusted"] < 0.05)
    others = terms[~kept & (terms["selected"].astype(bool) | (len(terms) <= _TERM_ROWS))]
    others = others.nlargest(max(0, _TERM_ROWS - kept.sum()), "influence")
    terms = pd.concat([terms[kept], others]).sort_values(["first", "influence"], ascending=False)
    table = pd.DataFrame({"Term": terms["term"]})
    if terms["kind"].nunique() > 2:
        table["Kind"] = terms["kind"]
    table["Size"] = terms["size"]
    table["Influence"] = terms["influence"].mask(terms["first"])
    if terms["p_value"].notna().any():
        table["p-value"] = terms["p_value"].map(_p_value)
        table["Adjusted"] = terms["p_adjusted"].map(_p_value)
    for name, column in terms.loc[:, "p_adjusted":"note"].iloc[:, 1:-1].items():
        if column.notna().any():
            table[str(name).replace("_", " ").capitalize()] = column
    return table


def error_format(results: Results) -> str:
    """The format of held-out errors: to the second or third digit of the best's standard error."""
    error = next((error for error in results.ranking["cv_mse_se"] if error > 0), 1.0)
    decimals = max(0, 2 - int(np.floor(np.log10(error) + 0.9)))
    return f",.{decimals}f" if 1e-5 < error < 1e7 else ".3g"


def _with_errors(values: Iterable[float], errors: Iterable[float], form: str) -> list[str]:
    pairs = zip(values, errors, strict=True)
    return ["" if np.isnan(value) else f"{value:{form}} ± {error:{form}}" for value, error in pairs]


def _p_value(value: float) -> str:
    return "< 0.001" if value < 0.001 else "" if np.isnan(value) else f"{value:.3f}"
