"""What a report says of a Bayesian method: what it declares, how surely, and whether it converged.

Its tail probabilities rest on a few hundred draws, so no report adjusts them as if they were tests.
"""

from dataclasses import replace

import pandas as pd

from vcm_bridge.evaluation.compare.results import Results
from vcm_bridge.report.effects import effect_table, ratio_column
from vcm_bridge.report.text import joined, p_value_text
from vcm_bridge.results.posterior import INCLUSION

_MOST_NAMED = 8
_ROWS = 25
_RULES = {
    "mode": "those that its posterior mode does not set to zero",
    "method": "by its own rule",
    "probability": "those whose posterior probability of inclusion is above ½",
    "band": "those whose 95% simultaneous credible band leaves out zero",
}


def samplers(results: Results) -> list[str]:
    """The labels of the methods whose bands and intervals come from a posterior."""
    credible = (one for one in results.manifest["methods"] if one.get("inference") == "credible")
    return [one["label"] for one in credible if one["label"] in results.fitted]


def unconverged_samplers(results: Results) -> list[str]:
    """Those whose fit to all the data did not converge."""
    return [label for label in samplers(results) if results.named(label, whole=True) != label]


def as_declared(results: Results) -> Results:
    """The results in which a sampler selects what it declares, and makes no discoveries."""
    if not (labels := samplers(results)):
        return results
    terms, scores = results.terms.copy(), results.scores.copy()
    for label in labels:
        own = (terms["method"] == label) & (terms["kind"] != "intercept")
        rule, declared = _declaration(terms[own], results.manifest["data"]["n_covariates"])
        terms.loc[own, "selected"] = declared
        terms.loc[terms["method"] == label, "declared_by"] = rule
        scores.loc[scores["method"] == label, "n_selected"] = int(declared.sum())
    covariates = results.covariates[~results.covariates["method"].isin(labels)]
    return replace(results, terms=terms, scores=scores, covariates=covariates)


def _declaration(rows: pd.DataFrame, n_covariates: int) -> tuple[str, pd.Series]:
    """Folders of the first three releases do not hold it, and it is read off their tables."""
    rows = rows.reindex(columns=["selected", "p_value", INCLUSION, "declared", "declared_by"])
    if rows["declared"].notna().any():
        return rows["declared_by"].iloc[0], rows["declared"].astype(bool)
    if rows["declared_by"].notna().any():  # it has been read off already
        return rows["declared_by"].iloc[0], rows["selected"].astype(bool)
    if rows["selected"].sum() < n_covariates:
        return "method", rows["selected"].astype(bool)
    if rows[INCLUSION].notna().any():
        return "probability", rows[INCLUSION] > 0.5
    return "band", rows["p_value"] < 0.05


def declarations(results: Results, label: str) -> list[str]:
    """The sampler's sentences for the head of a report, from results `as_declared`."""
    rows = _covariates(results, label)
    if label in unconverged_samplers(results):
        mode = " Its scores are those of the posterior mode, which needs no draws."
        return [
            f"{label} did not converge{_diagnostics(results, label)}, so nothing is concluded from "
            "its draws. Draw longer chains, as with n_draws."
            + mode
            * bool((rows["declared_by"] == "mode").any())
        ]
    chosen, total = rows[rows["selected"]], results.manifest["data"]["n_covariates"]
    sentences = []
    if len(rows):
        names = [
            f"{term} ({probability_text(share)})" if pd.notna(share) else term
            for term, share in zip(chosen["term"], chosen[INCLUSION], strict=True)
        ]
        if len(names) > _MOST_NAMED:
            names[_MOST_NAMED - 1 :] = [f"{len(names) - _MOST_NAMED + 1:,} more"]
        rule = rows["declared_by"].iloc[0]
        text = f"{label} declares {f'{len(chosen):,}' if names else 'none'} of the {total:,} "
        text += f"covariates, {_RULES[rule]}" + (f": {joined(names)}." if names else ".")
        if chosen[INCLUSION].notna().any() and rule != "probability":
            text += " In brackets are posterior probabilities of inclusion."
        elif not names and pd.notna(highest := rows[INCLUSION].iloc[0]):
            text += f" The likeliest is {rows['term'].iloc[0]} ({probability_text(highest)})."
        sentences.append(text)
    if figures := _diagnostics(results, label):
        sentences.append(f"{'Its draws' if sentences else label} converged{figures}.")
    return [" ".join(sentences)] if sentences else []


def posterior_table(results: Results, label: str) -> pd.DataFrame:
    """The sampler's average effects: those that it declares, and then the likeliest others."""
    terms = _covariates(results, label).set_index("term")
    terms = terms.head(max(_ROWS, terms["selected"].sum()))
    effects = results.effects[results.effects["method"] == label]
    effects = effects[effects["term"].isin(terms.index)]
    if len(terms) >= _ROWS:
        effects = effects.iloc[terms.index.get_indexer(effects["term"]).argsort()]
    table = effect_table(effects, results.manifest["options"]["level"])
    table = table.drop(
        columns=[k for k in table if k in ("p", "df") or k.startswith("Whole curve")]
    )
    table = table.rename(columns=lambda name: name.replace("interval", "credible interval"))
    if terms[INCLUSION].notna().any():
        table["Inclusion probability"] = table["Term"].map(terms[INCLUSION]).map(probability_text)
    return table.rename(columns={"SE": "SD"}).assign(Declared=table["Term"].map(terms["selected"]))


def posterior_caption(results: Results, label: str) -> str:
    """What the columns of `posterior_table` are."""
    ratio = ratio_column(results.effects).replace("_", " ")
    return (
        "The average effect is the curve's mean over the visits, per unit of the covariate; shown "
        "are its posterior mean, standard deviation and interval. Declared are "
        f"{_RULES[_covariates(results, label)['declared_by'].iloc[0]]}."
    ) + f" The interval is that of the {ratio}, the average's exponential." * bool(ratio)


def probability_text(value: float) -> str:
    """No probability is rounded to certainty."""
    return "> 0.999" if value > 0.999 else p_value_text(value)


def _covariates(results: Results, label: str) -> pd.DataFrame:
    """The declared first, and then by inclusion probability, distance from zero and influence."""
    rows = results.terms[
        (results.terms["method"] == label) & (results.terms["kind"] != "intercept")
    ]
    rows = rows.assign(**{INCLUSION: rows.get(INCLUSION, float("nan"))}).astype({"selected": bool})
    order = ["selected", INCLUSION, "p_value", "influence"]
    return rows.sort_values(order, ascending=[False, False, True, False], kind="stable")


def _diagnostics(results: Results, label: str) -> str:
    details = next(one for one in results.manifest["methods"] if one["label"] == label)["details"]
    r_hat, least = details.get("largest_r_hat"), details.get("least_ess")
    if r_hat is None or least is None:
        return ""
    return f" (R-hat up to {r_hat:.2f}, and an effective sample size down to {least:,.0f})"
