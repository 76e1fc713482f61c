"""The average probability or rate over time, were all subjects at one level of a factor."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.errors import InferenceError, OptionError, unknown
from vcm_bridge.families.quadrature import average_mean
from vcm_bridge.model.scaling import term_means
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.family_subjects import FamilyModel

_MOST_NUMBERS = 4_000_000  # in the covariates of the subjects over whom the average is taken


def factor_levels(panel: Panel) -> dict[str, dict[str, Array]]:
    """For each factor or two-valued covariate that is in no interaction: its levels' columns."""
    found = {}
    crossed = {part for name in panel.units if ":" in name for part in (name, *name.split(":"))}
    declared = {} if panel.preparation is None else panel.preparation.levels
    for name, positions in panel.units.items():
        if name in crossed:
            continue
        columns = np.column_stack([panel.column(panel.terms[j]) for j in positions])
        low, high = columns.min(axis=0), columns.max(axis=0)
        if (low < high).all() and ((columns == low) | (columns == high)).all():
            labels = declared.get(name) or [f"{value:g}" for value in (*low, *high)]
            if len(labels) == 1 + len(positions):
                rows = np.vstack([low, low + np.diag(high - low)])
                found[name] = dict(zip(labels, rows, strict=True))
    return found


def level_averages(model: FamilyModel, factor: str, times: Array) -> dict[str, Array]:
    """(T,) for each level, per trial or unit of exposure. `times` are in the user's units."""
    panel = model.panel
    if factor not in (factors := factor_levels(panel)):
        raise OptionError(unknown("factor, outside any interaction,", factor, factors))
    positions, rows = list(panel.units[factor]), _at_times(panel, times)
    unit_time = np.clip(panel.time_map.to_unit(rows.time), 0, 1)
    shrunken = model.curves(unit_time, np.array(positions))
    centres, reported = term_means(panel)[positions], shrunken.copy()
    if model.inference is not None:  # the estimates of `effects`, where there are any
        distinct, places = np.unique(unit_time, return_inverse=True)
        for k, position in enumerate(positions):
            with suppress(InferenceError):
                band = model.inference.band(position, distinct, 0.95, "pointwise")
                reported[:, k] = band.estimate[places]
    own = np.column_stack([rows.column(panel.terms[j]) for j in positions]) - centres
    observations = model.observations(rows)
    if model.given_subject and panel.family == "binomial":
        link, variance = model.new_subject(rows)
    else:
        link, variance = observations.family.link(model.population_mean(rows)), 0 * unit_time
    link = link - np.sum(own * shrunken, axis=1)
    return {
        level: average_mean(observations, link + reported @ (values - centres), variance)
        .reshape(-1, len(times))
        .mean(axis=0)
        for level, values in factors[factor].items()
    }


def _at_times(panel: Panel, times: Array) -> Panel:
    """Subjects seen at all these times, with the covariates of their nearest visits."""
    step = 1 + panel.n_subjects * len(times) * len(panel.terms) // _MOST_NUMBERS
    kept = np.arange(0, panel.n_subjects, step)
    nearest = np.concatenate(
        [
            start + np.abs(panel.time[start:end, None] - times).argmin(axis=0)
            for start, end in zip(panel.starts[kept], panel.starts[kept + 1], strict=True)
        ]
    )
    return replace(
        panel,
        subjects=tuple(kept),
        subject_index=np.repeat(np.arange(len(kept)), len(times)),
        time=np.tile(times, len(kept)),
        response=np.full(len(nearest), np.nan),
        x=panel.x[kept],
        z=panel.z[nearest],
        rows=np.arange(len(nearest)),
        cluster_index=None,
        trials=None,
        exposure=None,
        weights=None,
    )
