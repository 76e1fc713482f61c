"""Covariates that react to earlier responses, or that act on later ones."""

from collections.abc import Iterator

from vcm_bridge.errors import listing
from vcm_bridge.inference.assumptions.check import Check, stated
from vcm_bridge.inference.clustered.inference import ClusteredInference
from vcm_bridge.inference.clustered.specification import NONE, Finding
from vcm_bridge.panel.panel import Panel


def dynamics(inference: ClusteredInference) -> Iterator[Check]:
    """From the test of lead against lag, which came before the choice of fixed effects."""
    findings = sorted(inference.specification.findings, key=lambda one: one.p_value)
    copies, feedback, lagged = (
        [one for one in findings if one.cause == cause]
        for cause in ("earlier response", "feedback", "lag")
    )
    if copies:
        yield _earlier_responses(copies)
    # A mixed model's likelihood holds under feedback, so one that was asked for needs no warning.
    mixed = inference.specification.smoothed or inference.working.factors.any()
    if feedback := [one for one in feedback if one.degree > NONE or not mixed]:
        yield _feedback(feedback)
    if lagged := [one for one in lagged if one.name not in inference.panel.constant_units]:
        yield _lag(inference.panel, lagged)


def _earlier_responses(found: list[Finding]) -> Check:
    names, pooled = tuple(one.name for one in found), all(one.degree == NONE for one in found)
    return Check(
        "feedback",
        names,
        f"{listing(names)}: made of the subject's earlier responses, which is feedback.",
        "It is judged between and within subjects, as in lme4. Its effect takes up part of what "
        "sets subjects apart, and the other effects leave out what acts through it."
        if pooled
        else "Comparisons within subjects are then badly biased, and can have the wrong sign.",
        "It suits prediction; for the other covariates' whole effects, leave it out."
        if pooled
        else "Use within='none', or leave it out.",
    )


def _feedback(found: list[Finding]) -> Check:
    names = tuple(one.name for one in found)
    return Check(
        "feedback",
        names,
        f"{listing(names)}: its values go with earlier responses in a way that confounding does "
        f"not explain ({stated([one.p_value for one in found])}). That is feedback, as when a drug "
        "is given after a high reading, or when the response anticipates the covariate.",
        "This estimate is then biased, even if the covariate does nothing.",
        "The mixed model, joint with within='none', is right if the covariate is set from the "
        "responses and covariates in these data alone. If it also follows something unrecorded, no "
        "choice of within is.",
        found[-1].p_value,
    )


def _lag(panel: Panel, found: list[Finding]) -> Check:
    names = tuple(one.name for one in found)
    return Check(
        "lag",
        names,
        f"{listing(names)}: its values go with later responses in a way that confounding does "
        f"not explain ({stated([one.p_value for one in found])}), so it seems to act with a lag.",
        "The model has only an effect at the same visit. That estimate is then biased, and can "
        "have the wrong sign.",
        _remedy(panel, names[0]) + " The same goes for the others." * (len(names) > 1),
        found[-1].p_value,
    )


def _remedy(panel: Panel, name: str) -> str:
    margins = panel.preparation.margins if panel.preparation else {}
    name = next((next(iter(node.names)) for node in margins if node.text == name), name)
    carried = panel.preparation.carried if panel.preparation else {}
    calls = [call for own, call in carried.items() if name == own or name in call.names]
    if calls:
        return f"Add earlier visits to the formula, as lag({next(iter(calls[0].names))}, 2) does."
    if name in panel.units and _switches_on(panel, name):
        return f"Use since({name}) for an effect that builds up, or add lag({name})."
    return f"Add lag({name}) to the formula."


def _switches_on(panel: Panel, name: str) -> bool:
    """Whether it is 0 or 1, and never goes back to 0."""
    values, same = panel.column(panel.terms[panel.units[name][0]]), panel.subject_index
    back = (values[1:] < values[:-1]) & (same[1:] == same[:-1])
    return len(panel.units[name]) == 1 and bool(((values == 0) | (values == 1)).all() > back.any())
