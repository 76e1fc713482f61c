"""The sentences that open a report, and close a run in the terminal."""

from typing import Any

from vcm_bridge.comparison.results import Results
from vcm_bridge.report.text import number

_NEGLIGIBLE = 1e-3  # of the best error: two programs for one estimator differ by less


def verdict(results: Results) -> list[str]:
    """Who predicts best and how surely, then how the methods fare against the reference."""
    if results.manifest["folds"] is None:
        total = results.manifest["data"]["n_covariates"]
        return [
            f"{label} selects {len(terms):,} of the {total:,} covariates."
            for label, terms in results.selected.items()
        ]
    ranked = list(results.ranking.itertuples())
    if all(row.method in results.references for row in ranked) and len(results.scores) > 1:
        return ["No method delivered a result, so there is nothing to compare."]
    if not ranked:
        return []
    best, *others = ranked
    tied = [row for row in others if row.difference <= _NEGLIGIBLE * best.cv_mse]
    behind = others[len(tied) :]
    leaders = _joined([row.method for row in (best, *tied)])
    unit = "subjects" if results.manifest["data"]["n_subjects"] > 1 else "times"
    error = f"a mean squared error of {number(best.cv_mse)}"
    if tied:
        sentences = [
            f"{leaders} predict held-out {unit} {'best and ' * bool(behind)}equally well, with "
            f"{error}. Their errors agree to {_NEGLIGIBLE:.1%}."
        ]
    else:
        sentences = [f"{leaders} predicts held-out {unit} best, with {error}."]
    if behind:
        sentences.append(_runner_up(behind[0]))
    return [*sentences, *_against_reference(results), *_against_truth(results)]


def _runner_up(row: Any) -> str:
    if row.difference > 2 * row.se:
        judgement = "exceeds its standard error more than twice over: the lead is clear"
    elif row.difference > row.se:
        judgement = "exceeds its standard error, but not twice over: the lead is only suggestive"
    else:
        judgement = "does not exceed its standard error: these data do not separate the two"
    return (
        f"Next is {row.method}, at {number(row.cv_mse)}. The paired difference, "
        f"{number(row.difference, 2)} (standard error {number(row.se, 2)}), {judgement}."
    )


def _against_reference(results: Results) -> list[str]:
    pairs = results.differences
    pairs = pairs[pairs["versus"].isin(results.references[-1:])]
    pairs = pairs[~pairs["method"].isin(results.references)].sort_values("difference")
    if pairs.empty:
        return []
    reference = pairs["versus"].iloc[0]
    groups = {
        "Better by more than one standard error": pairs["difference"] < -pairs["se"],
        "Within one standard error of it": pairs["difference"].abs() <= pairs["se"],
        "Worse by more than one standard error": pairs["difference"] > pairs["se"],
    }
    findings = [
        f"{finding}: {_joined(labels)}."
        for finding, marks in groups.items()
        if (labels := list(pairs.loc[marks, "method"]))
    ]
    error = results.scores.set_index("method").loc[reference, "cv_mse"]
    return [f"Using no covariate, {reference} has {number(error)}. {' '.join(findings)}"]


def _against_truth(results: Results) -> list[str]:
    if "ise" not in results.scores:
        return []
    losses = results.scores.dropna(subset="ise").sort_values("ise", kind="stable")
    closest, *rest = losses.itertuples()
    following = f", against {number(rest[0].ise)} for {rest[0].method}" if rest else ""
    return [
        f"The true curves are known, and {closest.method} is closest to them: its integrated "
        f"squared error is {number(closest.ise)}{following}."
    ]


def _joined(labels: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(labels[:-1]), labels[-1]]))
