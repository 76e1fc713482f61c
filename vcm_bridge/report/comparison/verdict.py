"""The sentences on how well the methods did, for the head of a report and the terminal."""

from dataclasses import replace
from typing import Any

import pandas as pd

from vcm_bridge.evaluation.compare.results import Results
from vcm_bridge.report.comparison.samplers import samplers
from vcm_bridge.report.comparison.tables import error_format, loss_name, visible
from vcm_bridge.report.text import joined, number

_NEGLIGIBLE = 1e-3  # of the best error: two programs for one estimator differ by less
_SAME_ELPD = 0.05  # a smaller difference is printed as 0.0
_PREDICTING = (
    "A fit reaches these errors by predict_unseen, or in R by predict(subjects = TRUE); plain "
    "predict leaves out what a new subject's covariates say of its random effect."
)


def verdict(results: Results) -> list[str]:
    """Who predicts best and how surely, then how the methods fare against the reference."""
    if results.manifest["folds"] is None:
        total = results.manifest["data"]["n_covariates"]
        return [
            f"{label} selects {len(terms):,} of the {total:,} covariates."
            for label, terms in results.selected.items()
            if label not in samplers(results)
        ]
    ranked = list(results.ranking.itertuples())
    if all(row.method in results.references for row in ranked) and len(results.scores) > 1:
        return ["No method delivered a result, so there is nothing to compare."]
    if not ranked:
        return []
    stuck = [row.method for row in ranked if row.method in results.unconverged]
    judged = replace(results, scores=results.scores[~results.scores["method"].isin(stuck)])
    has_rivals = any(row.method not in (*stuck, *results.references) for row in ranked)
    return [*(_judged(judged) if has_rivals else []), *_left_out(results, stuck), _PREDICTING]


def _left_out(results: Results, stuck: list[str]) -> list[str]:
    """A method that did not converge neither wins nor loses."""
    if not stuck:
        return []
    errors = results.scores.set_index("method")[f"cv_{results.loss}"]
    listed = [f"{label} ({visible(errors[label], error_format(results))})" for label in stuck]
    return [
        f"Not judged, since some fit did not converge, with the {loss_name(results)} as it stands: "
        f"{joined(listed)}."
    ]


def _judged(results: Results) -> list[str]:
    unit = "subjects" if results.manifest["data"]["n_subjects"] > 1 else "times"
    return [
        *_lead(results, results.ranking, f"cv_{results.loss}", f"held-out {unit}"),
        *_by_density(results),
        *_against_reference(results),
        *_lead(
            results,
            results.forecast_ranking,
            f"forecast_{results.loss}",
            "known subjects' last visits",
        ),
        *_against_truth(results),
    ]


def _lead(results: Results, ranking: pd.DataFrame, score: str, what: str) -> list[str]:
    if ranking.empty:
        return []
    best, *others = ranking.assign(
        error=ranking[score], method=ranking["method"].map(results.named)
    ).itertuples()
    tied = [row for row in others if row.difference <= _NEGLIGIBLE * best.error]
    leaders = joined([row.method for row in (best, *tied)])
    form = error_format(results, score)
    error = f"a {loss_name(results)} of {visible(best.error, form)}"
    if tied:
        sentences = [
            f"{leaders} tie for the best prediction of {what}, with {error}.",
            f"Their errors agree to within {_NEGLIGIBLE:.1%}.",
        ]
    else:
        sentences = [f"{leaders} predicts {what} best, with {error}."]
    if behind := others[len(tied) :]:
        sentences.append(_runner_up(behind[0], form, results.manifest["options"].get("repeats", 1)))
    return sentences


def _by_density(results: Results) -> list[str]:
    rankings = {
        "elpd_common": ("With one model of the errors for all", results.elpd_common_ranking),
        "elpd_own": ("Among the methods with error models of their own", results.elpd_own_ranking),
    }
    sentences = []
    for name, (opening, ranking) in rankings.items():
        if len(ranking) < 2:
            continue
        rows = list(ranking.itertuples())
        tied = [results.named(row.method) for row in rows[1:] if -row.difference < _SAME_ELPD]
        leaders = joined([results.named(rows[0].method), *tied])
        verb, elpd = "share" if tied else "has", getattr(rows[0], name)
        sentence = f"{opening}, {leaders} {verb} the best elpd, {elpd:,.1f}."
        if behind := rows[1 + len(tied) :]:
            following = behind[0]
            sentence += (
                f" Next is {results.named(following.method)}. The paired difference, "
                f"{abs(following.difference):,.1f} (standard error {following.se:,.1f}), "
                f"{_judgement(-following.difference, following.se)}."
            )
        sentences.append(sentence)
    return sentences


def _judgement(difference: float, error: float) -> str:
    if difference > 2 * error:
        return "exceeds its standard error more than twice over: the lead is clear"
    if difference > error:
        return "exceeds its standard error, but not twice over: the lead is only suggestive"
    return "does not exceed its standard error: these data do not separate the two"


def _runner_up(row: Any, form: str, repeats: int) -> str:
    judgement = _judgement(row.difference, row.se)
    splits = (
        f" {row.method} is ahead in {row.splits_won:.0f} of the {repeats} splits."
        if repeats > 1
        else ""
    )
    return (
        f"Next is {row.method}, at {visible(row.error, form)}. The paired difference, "
        f"{visible(row.difference, form)} (standard error {visible(row.se, form)}), {judgement}."
        f"{splits}"
    )


def _against_reference(results: Results) -> list[str]:
    pairs = results.differences
    pairs = pairs[pairs["versus"].isin(results.references[-1:])]
    pairs = pairs[pairs["method"].isin(results.scores["method"])]
    pairs = pairs[~pairs["method"].isin(results.references)].sort_values("difference")
    if len(pairs) < 2:  # one method has been set against the reference already
        return []
    reference = pairs["versus"].iloc[0]
    groups = {
        "Better by more than one standard error": pairs["difference"] < -pairs["se"],
        "Within one standard error of it": pairs["difference"].abs() <= pairs["se"],
        "Worse by more than one standard error": pairs["difference"] > pairs["se"],
    }
    findings = [
        f"{finding}: {joined(labels)}."
        for finding, marks in groups.items()
        if (labels := list(pairs.loc[marks, "method"].map(results.named)))
    ]
    error = results.scores.set_index("method").loc[reference, f"cv_{results.loss}"]
    return [
        f"Using no covariate, {reference} has {error:{error_format(results)}}. {' '.join(findings)}"
    ]


def _against_truth(results: Results) -> list[str]:
    if "ise" not in results.scores:
        return []
    losses = results.scores.dropna(subset="ise").sort_values("ise", kind="stable")
    closest, *rest = losses.assign(method=losses["method"].map(results.named)).itertuples()
    tied = [row.method for row in rest if row.ise <= (1 + _NEGLIGIBLE) * closest.ise]
    rest = rest[len(tied) :]
    following = f", against {number(rest[0].ise)} for {rest[0].method}" if rest else ""
    return [
        f"Closest to the true curves: {joined([closest.method, *tied])}, with an integrated "
        f"squared error of {number(closest.ise)}{following}."
    ]
