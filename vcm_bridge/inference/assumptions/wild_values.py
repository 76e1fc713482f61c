"""Wild values (outliers): where they are, and what the estimates would be without them."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.stats import hypergeom

from vcm_bridge.arrays import BoolArray
from vcm_bridge.covariance.estimation import estimate_errors
from vcm_bridge.covariance.whitening import WorkingModel
from vcm_bridge.errors import InferenceError
from vcm_bridge.inference.assumptions.check import LEVEL, MOST_NAMED, Check, shown
from vcm_bridge.inference.assumptions.groups import grouping_covariates, groups_of
from vcm_bridge.inference.clustered.inference import ClusteredInference
from vcm_bridge.model.population import population_values
from vcm_bridge.model.wild import wild_covariates, wild_responses, without_wild
from vcm_bridge.panel.panel import Panel

_NO_WEIGHT = 1e-10  # of a visit that is left out, whose weight the covariance is divided by


def wild_values(panel: Panel, *, left_out: bool) -> Iterator[Check]:
    """One check for wild responses, and one for wild covariates, each naming the first few."""
    if (wild := wild_responses(panel)).any():
        found = [(panel.response_name, visit) for visit in np.flatnonzero(wild).tolist()]
        yield Check(
            "wild values",
            (),
            _named(panel, found) + _gathering(panel, wild),
            "The fit leaves such visits out, so its curves are not those of the mean."
            if left_out
            else "The fit keeps such visits, and one can move its curves and widen its bands.",
            "Correct any mistake in the data. "
            + (
                "If they are right, keep_wild=True keeps them."
                if left_out
                else "With joint, gee and ridge, keep_wild=False leaves them out."
            ),
        )
    if found := wild_covariates(panel):
        columns = {panel.position(name) for name, _ in found}
        yield Check(
            "wild values",
            tuple(name for name, own in panel.units.items() if columns.intersection(own)),
            _named(panel, found),
            "The fit keeps such values, and one can hide a covariate's effect.",
            "Correct any mistake; if they are right, a log may suit the covariate.",
        )


def effects_without_wild(inference: ClusteredInference) -> Iterator[Check]:
    """Where wild responses were kept: the average effects that move most without them."""
    panel, wild = inference.panel, wild_responses(inference.panel)
    if not wild.any() or not inference.working.precisions.all():
        return
    controls = inference.specification.controls
    terms = [j for name in controls for j in panel.units[name]] or [0]
    moves = []
    with suppress(InferenceError):
        tame = _without(inference, wild)
        for term in terms:
            with suppress(InferenceError):
                kept, other = (one.average(term, 0.95)[0] for one in (inference, tame))
                text = f"{panel.terms[term]!r} would be {shown(other)} in place of {shown(kept)}"
                moves.append((abs(kept.estimate - other.estimate) / other.se, text))
    if moves:
        count = int(wild.sum())
        yield Check(
            "wild values",
            (),
            f"The estimates include {count} wild response{'s' * (count > 1)}.",
            f"Without {'them' if count > 1 else 'it'}, the average effect of "
            f"{'; that of '.join(text for _, text in sorted(moves, reverse=True)[:MOST_NAMED])}.",
            "Use keep_wild=False only for mistakes that cannot be corrected.",
        )


def _without(inference: ClusteredInference, wild: BoolArray) -> ClusteredInference:
    """The wild values have swollen the working covariance, so that is estimated afresh."""
    panel, given = inference.panel, inference.specification
    response = without_wild(panel, wild)
    weights = np.where(wild, 0.0, 1.0 if panel.weights is None else panel.weights)
    weights /= weights.mean()
    scales = np.full(panel.n_subjects, response.std() or 1.0)
    plain = WorkingModel(response, weights, np.zeros((panel.n_visits, 1)), scales)
    residuals = response - population_values(
        panel, ClusteredInference(panel, plain, given).curves()
    )
    tame = replace(panel, response=response)
    errors = estimate_errors(tame, residuals, np.maximum(weights, _NO_WEIGHT))
    return ClusteredInference(panel, WorkingModel.of(panel, response, errors, weights), given)


def _gathering(panel: Panel, wild: BoolArray) -> str:
    """Fisher's exact test of each group against the rest. A subject counts once."""
    names = [name for name in grouping_covariates(panel) if ":" not in name]
    hit = np.unique(panel.subject_index[wild], return_index=True)
    if len(hit[0]) < 2 or not names:
        return ""
    visits, tests = np.flatnonzero(wild)[hit[1]], list[tuple[float, int, str]]()
    for name in names:
        index, labels = groups_of(panel, name)
        rows = index if panel.varying[panel.units[name][0]] else index[panel.starts[:-1]]
        counts, sizes = (np.bincount(one, minlength=len(labels)) for one in (index[visits], rows))
        p_values = hypergeom.sf(counts - 1, len(rows), sizes, len(visits))
        tests += zip(p_values, counts, labels, strict=True)
    p_value, count, label = min(tests)
    if p_value * len(tests) < LEVEL:
        return (
            f" They gather in {label!r}, which has {count} of the {len(visits)} subjects with one, "
            "and so they may be part of its effect."
        )
    return (
        f" They are not shown to gather in one group, though {label!r} has all {count} subjects "
        "with one."
        if count == len(visits) and len(names) == 1
        else " They are not shown to gather in one group."
    )


def _named(panel: Panel, found: list[tuple[str, int]]) -> str:
    """From each value's column and visit."""
    parts = []
    for name, visit in found[:MOST_NAMED]:
        values = panel.column(name) if name in panel.terms else panel.response
        time = panel.show_times(panel.time[[visit]])[0]
        parts.append(
            f"{name!r} is {values[visit]:.7g} for subject "
            f"{panel.subjects[panel.subject_index[visit]]} at {panel.time_name} "
            + (f"{time:.7g}" if isinstance(time, float) else str(time))
        )
    more = f"; and {len(found) - MOST_NAMED} more" * (len(found) > MOST_NAMED)
    return f"Wild value{'s' * (len(found) > 1)}, far beyond the rest: {'; '.join(parts)}{more}."
