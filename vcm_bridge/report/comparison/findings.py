"""What the methods found, in sentences: covariates, effects, confounding and clusters."""

from numbers import Real

from vcm_bridge.evaluation.compare.results import Results
from vcm_bridge.families.distributions import family_named
from vcm_bridge.report.comparison.samplers import (
    as_declared,
    declarations,
    samplers,
    unconverged_samplers,
)
from vcm_bridge.report.effects import ratio_column
from vcm_bridge.report.text import joined, number, p_value_text

_MOST_NAMED, _MOST_SIZED = 12, 4
_CLEAR = 2


def findings(results: Results) -> list[str]:
    """The sentences that open a report."""
    results, stuck = as_declared(results), unconverged_samplers(results)
    opening = [*_discoveries(results), *_effects(results)]
    drawn = [label for label in samplers(results) if label not in stuck]
    declared = [sentence for label in drawn for sentence in declarations(results, label)]
    # The kind of the first method leads.
    first = [*declared, *opening] if results.fitted[:1] == drawn[:1] else [*opening, *declared]
    first += (sentence for label in stuck for sentence in declarations(results, label))
    return [*first, *_scale(results), *_confounding(results), *_clusters(results)]


def modelled(results: Results) -> str:
    """What the curves add up to: the response, or its log odds or log rate."""
    data = results.manifest["data"]
    if (family := data.get("family", "gaussian")) == "gaussian":
        return str(data["response"])
    event = f" being {data['event']!r}" if data["event"] else ""
    return f"the {family_named(family).link_name} of {data['response']}{event}"


def _scale(results: Results) -> list[str]:
    if (family := results.manifest["data"].get("family", "gaussian")) == "gaussian":
        return []
    methods = [one for one in results.manifest["methods"] if one["label"] in results.fitted]
    own, averaged = (
        [one["label"] for one in methods if one["given_subject"] == flag] for flag in (True, False)
    )
    text = f"Curves and effects are on {modelled(results)}."
    if own:
        text += f" Those of {joined(own)} hold for a given subject."
    if averaged:
        nearer = ", and so lie nearer zero" * (bool(own) and family == "binomial")
        text += f" Those of {joined(averaged)} are population averages{nearer}."
    return [text]


def _discoveries(results: Results) -> list[str]:
    """Methods that find the same covariates share a sentence."""
    groups: dict[frozenset[str], list[str]] = {}
    for label, names in (found := results.discoveries).items():
        groups.setdefault(frozenset(names), []).append(label)
    sentences = []
    for labels in groups.values():
        names = _shortened(found[labels[0]])
        verb = "discovers" if len(labels) == 1 else "discover"
        who = joined([results.named(label, whole=True) for label in labels])
        sentences.append(f"{who} {verb} {joined(names) if names else 'no covariate'}.")
    if sentences:
        rate = 100 * results.manifest["options"]["fdr"]
        sentences[0] = f"At a false discovery rate of {rate:g}%, {sentences[0]}"
    return sentences


def _effects(results: Results) -> list[str]:
    """The first method's strongest discoveries, with their sizes."""
    if not (tested := [label for label in results.effect_methods if label in results.discoveries]):
        return []
    label, parts = tested[0], []
    rows = results.effects[results.effects["method"] == label].dropna(subset="estimate")
    ratio = ratio_column(rows)
    columns = (
        [ratio, f"{ratio}_lower", f"{ratio}_upper"] if ratio else ["estimate", "lower", "upper"]
    )
    for name in results.discoveries.get(label, []):
        for term, *sizes in rows.loc[rows["covariate"] == name, ["term", *columns]].to_numpy():
            parts.append("{} {} ({} to {})".format(term, *map(number, sizes)))
    if not parts:
        return []
    what = ratio.replace("_", " ") or "effect"
    level, more = 100 * results.manifest["options"]["level"], len(parts) > _MOST_SIZED
    who = results.named(label, whole=True)
    least = rows.groupby("covariate")["p_value"].min()
    found = results.discoveries[label][:_MOST_SIZED]
    hidden = ", ".join(name for name in found if least.get(name, 0) > 1 - level / 100)
    return [
        f"Averaged over the visits, {who} gives these {'leading ' * more}{what}s, "
        f"with {level:g}% intervals: "
        f"{'; '.join(parts[:_MOST_SIZED])}."
        + f" The evidence for {hidden} lies in the curve, and not in its average."
        * bool(hidden)
    ]


def _between_only(results: Results, label: str) -> str:
    """The terms that clearly go with the response between subjects, and not within them."""
    rows = results.effects[results.effects["method"] == label].dropna(subset="se_between")
    rows = rows[~rows["covariate"].isin(results.discoveries.get(label, []))]
    rows = rows[(rows["lower"] < 0) & (rows["upper"] > 0)]
    names = list(rows["term"][rows["estimate_between"].abs() > _CLEAR * rows["se_between"]])
    if not names:
        return ""
    verb = "goes" if len(names) == 1 else "go"
    return (
        f" By {label}, {joined(_shortened(names))} {verb} with it between subjects, by over "
        f"{_CLEAR} standard errors, but not clearly within them."
    )


def _shortened(names: list[str]) -> list[str]:
    if len(names) <= _MOST_NAMED:
        return names
    return [*names[: _MOST_NAMED - 1], f"{len(names) - _MOST_NAMED + 1:,} more"]


def _confounding(results: Results) -> list[str]:
    sentences = []
    for method in results.manifest["methods"]:
        p_value = method["details"].get("confounding_p_value")
        if not isinstance(p_value, Real) or not 0 <= float(p_value) <= 1:
            continue
        shown = p_value_text(float(p_value))
        test = (
            f"The test of confounding by {method['label']} has p {'= ' * (shown[0] != '<')}{shown}"
        )
        sentences.append(
            f"{test}: time-varying covariates go with the response differently between subjects "
            "and within them. A method that mixes the two has biased curves for them, however well "
            f"it predicts.{_between_only(results, method['label'])}"
            if float(p_value) < 0.05
            else f"{test}: the time-varying covariates are not seen to act differently between "
            "subjects and within them, which does not rule confounding out."
        )
    return sentences


def _clusters(results: Results) -> list[str]:
    cluster = results.manifest["data"].get("cluster")
    labels = [
        method["label"]
        for method in results.manifest["methods"]
        if method["label"] in results.fitted and not method.get("uses_clusters")
    ]
    if cluster is None or not labels:
        return []
    verb = "ignores" if len(labels) == 1 else "ignore"
    return [
        f"{joined(labels)} {verb} the clusters of {cluster}: subjects are fitted as if "
        "independent, so any bands, tests and selections from there claim too much."
    ]
