"""Covariates whose subjects' own trends go with those of the response."""

from collections.abc import Iterator
from contextlib import suppress

from vcm_bridge.errors import InferenceError, listing
from vcm_bridge.inference.assumptions.check import MOST_NAMED, Check, shown, stated
from vcm_bridge.inference.clustered.inference import ClusteredInference
from vcm_bridge.inference.clustered.specification import LEVELS, Finding
from vcm_bridge.inference.clustered.within import own_trends


def trends(inference: ClusteredInference) -> Iterator[Check]:
    """One check for the trends that were removed, and one for those that `within` left in."""
    given = inference.specification
    findings = sorted((f for f in given.findings if f.cause == "trends"), key=lambda f: f.p_value)
    for removed in (True, False):
        if not (found := [f for f in findings if (given.degrees[f.name] == f.degree) == removed]):
            continue
        names, degree = tuple(one.name for one in found), max(one.degree for one in found)
        effects = "".join(_with_and_without(inference, one) for one in found[:MOST_NAMED])
        yield Check(
            "trends",
            names,
            f"{listing(names)}: subjects' own trends in it seem to be confounded, since the "
            "response has another slope on them than on its quicker changes "
            f"({stated([one.p_value for one in found])}).",
            f"The estimate {'leaves them out' if removed else 'includes them, as within asks'}."
            + effects,
            "An effect that builds up slowly looks much the same, and within='levels' keeps the "
            "trends for that."
            if removed
            else f"within={degree} removes them.",
            found[-1].p_value,
        )


def _with_and_without(inference: ClusteredInference, finding: Finding) -> str:
    """For a factor, its first level's."""
    term, used = (
        inference.panel.units[finding.name][0],
        inference.specification.degrees[finding.name],
    )
    with suppress(InferenceError):
        kept = inference.average_under(term, LEVELS if used == finding.degree else used)
        return (
            f" The average effect of {inference.panel.terms[term]!r} is "
            f"{shown(inference.average_under(term, finding.degree))} without subjects' "
            f"{own_trends(finding.degree)}, and {shown(kept)} with them."
        )
    return ""
