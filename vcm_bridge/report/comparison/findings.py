"""What the methods found in the data, in sentences: discoveries, confounding and clusters."""

from numbers import Real

from vcm_bridge.evaluation.compare.results import Results
from vcm_bridge.report.text import joined, p_value_text

_MOST_NAMED = 12


def findings(results: Results) -> list[str]:
    """The sentences that open a report."""
    return [*_discoveries(results), *_confounding(results), *_clusters(results)]


def _discoveries(results: Results) -> list[str]:
    """Methods that find the same covariates share a sentence."""
    groups: dict[frozenset[str], list[str]] = {}
    for label, names in (found := results.discoveries).items():
        groups.setdefault(frozenset(names), []).append(label)
    sentences = []
    for labels in groups.values():
        names = found[labels[0]]
        if len(names) > _MOST_NAMED:
            names = [*names[: _MOST_NAMED - 1], f"{len(names) - _MOST_NAMED + 1:,} more"]
        verb = "discovers" if len(labels) == 1 else "discover"
        sentences.append(f"{joined(labels)} {verb} {joined(names) if names else 'no covariate'}.")
    if sentences:
        rate = 100 * results.manifest["options"]["fdr"]
        sentences[0] = f"At a false discovery rate of {rate:g}%, {sentences[0]}"
    return sentences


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
            f"{test}: subjects' averages of the time-varying covariates go with their own random "
            "curves. A method that mixes differences between subjects with changes within them "
            "has biased curves for those covariates, however well it predicts. "
            f"{method['label']} rests on the changes within subjects, so it may discover fewer of "
            "them. Its option exogenous gives up that protection."
            if float(p_value) < 0.05
            else f"{test}: it shows no link between subjects' averages of the time-varying "
            "covariates and their own random curves, which does not rule confounding out."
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
