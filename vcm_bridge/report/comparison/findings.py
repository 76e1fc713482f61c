"""What the methods found, in sentences: discoveries, effects, confounding and clusters."""

from numbers import Real

from vcm_bridge.evaluation.compare.results import Results
from vcm_bridge.report.text import joined, number, p_value_text

_MOST_NAMED, _MOST_SIZED = 12, 4
_CLEAR = 2


def findings(results: Results) -> list[str]:
    """The sentences that open a report."""
    return [*_discoveries(results), *_effects(results), *_confounding(results), *_clusters(results)]


def _discoveries(results: Results) -> list[str]:
    """Methods that find the same covariates share a sentence."""
    groups: dict[frozenset[str], list[str]] = {}
    for label, names in (found := results.discoveries).items():
        groups.setdefault(frozenset(names), []).append(label)
    sentences = []
    for labels in groups.values():
        names = _shortened(found[labels[0]])
        verb = "discovers" if len(labels) == 1 else "discover"
        sentences.append(f"{joined(labels)} {verb} {joined(names) if names else 'no covariate'}.")
    if sentences:
        rate = 100 * results.manifest["options"]["fdr"]
        sentences[0] = f"At a false discovery rate of {rate:g}%, {sentences[0]}"
    return sentences


def _effects(results: Results) -> list[str]:
    """The first method's strongest discoveries, with their sizes."""
    if not results.effect_methods:
        return []
    label, parts = results.effect_methods[0], []
    rows = results.effects[results.effects["method"] == label].dropna(subset="estimate")
    for name in results.discoveries.get(label, []):
        for row in rows[rows["covariate"] == name].itertuples():
            size = f"{number(row.estimate)} ({number(row.lower)} to {number(row.upper)})"
            parts.append(f"{row.term} {size}")
    if not parts:
        return []
    level, more = 100 * results.manifest["options"]["level"], len(parts) > _MOST_SIZED
    return [
        f"Averaged over the visits, {results.named(label)} puts the effect{'s' * (len(parts) > 1)} "
        f"of the {'strongest' if more else 'discovered'}, with {level:g}% intervals, at: "
        f"{'; '.join(parts[:_MOST_SIZED])}."
    ]


def _between_only(results: Results, label: str) -> str:
    """The terms that clearly go with the response between subjects, and are not discovered."""
    rows = results.effects[results.effects["method"] == label].dropna(subset="se_between")
    rows = rows[~rows["covariate"].isin(results.discoveries.get(label, []))]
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
