"""Binary and count responses from which some odds or rates cannot be estimated."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from vcm_bridge.arrays import Array, BoolArray
from vcm_bridge.errors import listing
from vcm_bridge.families.observations import Observations
from vcm_bridge.families.warning_signs import at_bounds, separates, stretches
from vcm_bridge.inference.assumptions.check import Check
from vcm_bridge.inference.assumptions.groups import grouping_covariates, groups_of
from vcm_bridge.notation.dates import show_time
from vcm_bridge.panel.panel import Panel

MOST_CROSSED = 12  # factors' columns; among more, chance alone leaves some combination empty
FEWEST_MISSED = 10  # events that the others' rate predicts, of which none has a chance of e⁻¹⁰
_FINITE = "The curves are finite there only because of the method's prior or penalty."
_SIGN_ONLY = "Trust the effect's sign, and neither its size nor its band"


def separation(panel: Panel, predictor: Callable[[], Array]) -> Iterator[Check]:
    """`predictor` gives the fit's, in the panel's own order."""
    observations = Observations.of(panel)
    zero, full = at_bounds(observations)
    if not observations.family.ratio or zero.all() or full.all():
        return
    factors = grouping_covariates(panel)
    infinite = [*_by_covariates(panel, zero, full, predictor())] or [
        check
        for crossed in _crossings(panel, factors)
        for check in _cells(panel, crossed, zero, full)
    ]
    yield from infinite[:1]
    for marked, kind in ((zero, "zero"), (full, "a success")):
        if spans := stretches(panel.time, marked, max(panel.n_subjects // 2, 5)):
            yield Check(
                "separation",
                (),
                f"Every response is {kind} at {_times(panel, spans)}, so the data say nothing of "
                "effects at those times.",
                _FINITE,
                "Read the curves at the other times, or average over those with `between`.",
            )
        if not infinite and len(factors) <= MOST_CROSSED:
            for name in (name for name in factors if ":" not in name):
                yield from _stretch_in_a_group(panel, name, marked, kind)


def _by_covariates(
    panel: Panel, zero: BoolArray, full: BoolArray, predictor: Array
) -> Iterator[Check]:
    by_subject = [np.logical_or.reduceat(~marks, panel.starts[:-1]) for marks in (zero, full)]
    apart = np.r_[False, separates(panel.x, *by_subject), separates(panel.z, ~zero, ~full)]
    names = [panel.terms[j] for j in np.flatnonzero(apart)]
    if names or separates(predictor[:, None], ~zero, ~full)[0]:
        yield Check(
            "separation",
            tuple(name for name, own in panel.units.items() if apart[list(own)].any()),
            "Separation: the response is perfectly predicted, in some or all visits, by "
            f"{listing(names) or 'the covariates and the time together'}, so an effect's likeliest "
            "value is infinite.",
            _FINITE,
            f"{_SIGN_ONLY}.",
        )


def _crossings(panel: Panel, factors: list[str]) -> list[list[str]]:
    """All the factors together if they are few, and otherwise each with those that it contains."""
    if sum(len(panel.units[name]) for name in factors) <= MOST_CROSSED:
        return [factors] if factors else []
    wide = [name for name in factors if ":" in name or len(panel.units[name]) > 1]
    return [[one for one in factors if {*one.split(":")} <= {*name.split(":")}] for name in wide]


def _cells(panel: Panel, names: list[str], zero: BoolArray, full: BoolArray) -> Iterator[Check]:
    """Konis's (2007) linear programme: a direction in which no cell's fit gets any worse."""
    owners = [name for name in names for _ in panel.units[name]]
    columns = [panel.column(panel.terms[j]) for name in names for j in panel.units[name]]
    marks = np.column_stack([np.ones(panel.n_visits, bool), *(c == c.max() for c in columns)])
    packed = np.ascontiguousarray(np.packbits(marks, axis=1))
    keys = packed.view(f"V{packed.shape[1]}")[:, 0]
    _, first, cell = np.unique(keys, return_index=True, return_inverse=True)
    rows = marks[first] * 1.0
    signs = 1.0 * (np.bincount(cell, ~full) == 0) - (np.bincount(cell, ~zero) == 0)
    pure, mixed = np.flatnonzero(signs), rows[signs == 0]
    if not len(pure) or np.linalg.matrix_rank(mixed.T @ mixed) == rows.shape[1]:
        return
    solution = linprog(
        np.r_[np.zeros(rows.shape[1]), -np.ones(len(pure))],
        sparse.hstack([-signs[pure, None] * rows[pure], sparse.eye_array(len(pure))]),
        np.zeros(len(pure)),
        sparse.hstack([mixed, sparse.csr_array((len(mixed), len(pure)))]),
        np.zeros(len(mixed)),
        [(None, None)] * rows.shape[1] + [(0, 1)] * len(pure),
    ).x
    if solution is None or not len(found := pure[solution[rows.shape[1] :] > 0.5]):
        return
    used = [*dict.fromkeys(o for o, b in zip(owners, solution[1:], strict=False) if abs(b) > 1e-6)]
    groups = [groups_of(panel, name) for name in [one for one in used if ":" not in one] or used]
    cells = (" with ".join(g.labels[g.places[visit]] for g in groups) for visit in first[found])
    yield Check(
        "separation",
        tuple(used),
        f"Separation: there are no events, or nothing else, in {listing(dict.fromkeys(cells))}, so "
        "an effect's likeliest value is infinite.",
        _FINITE,
        f"{_SIGN_ONLY}; or merge levels, or leave out an interaction.",
    )


def _stretch_in_a_group(panel: Panel, name: str, marked: BoolArray, kind: str) -> Iterator[Check]:
    """A group that has the other response at some times, and over a long span has none."""
    groups = groups_of(panel, name)
    for place, label in enumerate(groups.labels):
        own = groups.places == place
        spans = []
        for start, end in stretches(panel.time[own], marked[own], FEWEST_MISSED):
            during = (start <= panel.time) & (panel.time <= end)
            others = ~marked[during & ~own]
            if len(others) and others.mean() * np.sum(during & own) >= FEWEST_MISSED:
                spans.append((start, end))
        if spans:
            yield Check(
                "separation",
                (name,),
                f"Separation: every response is {kind} in {label!r} at {_times(panel, spans)}, so "
                "the effect's likeliest value at those times is infinite.",
                _FINITE,
                f"{_SIGN_ONLY}; or name it in `constant`.",
            )


def _times(panel: Panel, spans: list[tuple[float, float]]) -> str:
    shown = [
        " to ".join(dict.fromkeys(show_time(end, panel.dated) for end in span))
        for span in spans[:6]
    ]
    return f"{panel.time_name} {', '.join(shown)}{' and others' * (len(spans) > 6)}"
