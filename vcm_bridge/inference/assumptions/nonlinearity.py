"""Covariates whose effects are plainly not linear, and the estimates that this moves."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from vcm_bridge.errors import InferenceError, listing
from vcm_bridge.inference.assumptions.check import LEVEL, MOST_NAMED, Check, shown, stated
from vcm_bridge.inference.assumptions.curvature import bends, curvature_p_values
from vcm_bridge.inference.clustered.blocks import Key
from vcm_bridge.inference.clustered.inference import ClusteredInference
from vcm_bridge.inference.clustered.regressions import Regression
from vcm_bridge.inference.clustered.specification import NONE
from vcm_bridge.panel.panel import stack

SCREEN = 0.1  # the quick test's level; it is conservative where other covariates share the bend
PLAIN_SHARE = 0.5  # of the linear effect's spread; a log of a log-normal covariate has 0.85
FEWEST_VALUES = 6  # of a covariate; with fewer, a factor is simpler than a smooth
MOVED = 1.0  # standard errors: so large a bias takes an interval's coverage from 0.95 to 0.83


def nonlinearity(inference: ClusteredInference) -> Iterator[Check]:
    """A quick test of every covariate, then one regression with the bends of the few it finds."""
    panel = inference.panel
    screened = _screened(inference)
    names = [name for name, p in screened.items() if p * len(screened) < SCREEN][:MOST_NAMED]
    if not names:
        return
    bent, added = _with_bends(inference, names)
    found, plain = {}, False
    for name in names:
        with suppress(InferenceError):
            own = [bent.panel.position(term) for term in added[name]]
            if (p_value := bent.test(own, "zero") * len(screened)) < LEVEL:
                found[name] = p_value
                bend = np.linalg.norm([bent.average(j, 0.95)[0].estimate for j in own])
                line = inference.curve({panel.position(name): 1.0})
                effects = (
                    line.unit
                    * line.basis(panel.unit_time[:: 1 + panel.n_visits // 1000])
                    @ line.coefficients
                )
                plain |= (
                    bend > PLAIN_SHARE * np.sqrt(np.mean(effects**2)) * panel.column(name).std()
                )
    moves = _moves(inference, bent, names) if found else []
    if plain or moves:
        first = next(iter(found))
        yield Check(
            "nonlinear",
            (*found, *dict.fromkeys(name for name, _ in moves)),
            f"{listing(found)}: the effect is nonlinear ({stated(found.values())}), and the "
            "model has it as a line.",
            "Allowing for that, the average effect of "
            f"{'; that of '.join(text for _, text in moves[:MOST_NAMED])}."
            if moves
            else "Its estimate and test can then miss much of the effect.",
            f"Write s({first}) in the formula, or transform it, as by a log."
            if len(np.unique(panel.column(first))) >= FEWEST_VALUES
            else f"Make {first!r} a factor.",
            max(found.values()),
        )


def _screened(inference: ClusteredInference) -> dict[str, float]:
    """Each covariate's quick test, on the residuals of its own regression; the least first."""
    regressions, alike = inference.regressions, dict[Regression, set[str]]()
    margins = inference.panel.preparation.margins if inference.panel.preparation else {}
    shaped = {name for node in margins for name in (node.text, *node.names)}
    for kind in ("x", "z"):
        for name in {*getattr(regressions.design, kind).names} - shaped:
            alike.setdefault(regressions.regression(Key(kind, name)), set()).add(name)
    found: dict[str, float] = {}
    for regression, names in alike.items():
        residuals = regressions.weighted_residuals(regression)
        found |= curvature_p_values(inference.panel, residuals, names)
    return dict(sorted(found.items(), key=lambda item: (np.float32(item[1]), item[0])))


def _with_bends(
    inference: ClusteredInference, names: list[str]
) -> tuple[ClusteredInference, dict[str, list[str]]]:
    """On the controls, these covariates and their bends, whose effects are constant in time."""
    panel, given = inference.panel, inference.specification
    kept = list(dict.fromkeys([*given.controls, *names]))
    terms = {panel.terms[j] for name in kept for j in panel.units[name]}
    x = {term: panel.x[:, j] for j, term in enumerate(panel.x_names) if term in terms}
    z = {term: panel.z[:, j] for j, term in enumerate(panel.z_names) if term in terms}
    degrees, added = dict(given.degrees), {}
    for name in names:
        columns = x if name in x else z
        own = {f"{name}\0{k}": v for k, v in enumerate(bends(columns[name][None])[0]) if v.any()}
        columns |= own
        degrees |= dict.fromkeys(own, degrees.get(name, NONE))
        added[name] = list(own)
    new = [term for own in added.values() for term in own]
    wider = replace(
        panel,
        x=stack([*x.values()], panel.n_subjects),
        z=stack([*z.values()], panel.n_visits),
        x_names=tuple(x),
        z_names=tuple(z),
    )
    specification = replace(
        given,
        controls=(*kept, *new),
        constant=(*given.constant, *new),
        degrees={name: degree for name, degree in degrees.items() if name in wider.units},
    )
    return ClusteredInference(wider, inference.working, specification), added


def _moves(
    inference: ClusteredInference, bent: ClusteredInference, names: list[str]
) -> list[tuple[str, str]]:
    """Each other control that the bends move, with the words for it; the largest move first."""
    panel, found = inference.panel, []
    for name in (name for name in inference.specification.controls if name not in names):
        for term in panel.units[name]:
            with suppress(InferenceError):
                before = inference.average(term, 0.95)[0]
                after = bent.average(bent.panel.position(panel.terms[term]), 0.95)[0]
                if (
                    move := abs(after.estimate - before.estimate) / max(before.se, after.se)
                ) > MOVED:
                    text = (
                        f"{panel.terms[term]!r} would be {shown(after)} in place of {shown(before)}"
                    )
                    found.append((move, name, text))
    return [(name, text) for _, name, text in sorted(found, reverse=True)]
