"""What was read, in words: for the terminal before a fit, and for the report."""

from collections.abc import Sequence

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.errors import listing
from vcm_bridge.notation.dates import show_time
from vcm_bridge.panel.grouping import written
from vcm_bridge.panel.panel import Panel


def describe(panel: Panel) -> list[tuple[str, str]]:
    """Labelled lines of plain text, which hold the user's names unescaped. Notes are apart."""
    counts = np.diff(panel.starts)
    each = f"{counts.min():,}" + f" to {counts.max():,}" * bool(np.ptp(counts))
    return [
        ("Response", panel.response_name),
        *[("Family", _family(panel))] * (not panel.continuous),
        *panel.sizes_as_given.items(),
        ("Subjects", f"{panel.n_subjects:,} ({panel.subject_name})"),
        *[("Clusters", f"{panel.n_clusters:,} ({panel.cluster_name})")] * bool(panel.cluster_name),
        *((f"Groups {written(g, panel.time_name)}", f"{len(g.ids):,}") for g in panel.groupings),
        ("Visits", f"{panel.n_visits:,}, {each} per subject"),
        ("Times", _times(panel)),
        ("Time-invariant covariates", _names(panel, panel.x_names)),
        ("Time-varying covariates", _names(panel, panel.z_names)),
        *panel.steps,
    ]


def scheduled_times(panel: Panel) -> Array | None:
    """The times of a schedule that the subjects share, though some miss visits or drop out."""
    times = np.unique(panel.time)
    attended = np.bincount(panel.subject_index[~panel.repeated])
    complete = np.count_nonzero(attended == len(times))
    return times if complete > 1 or attended.mean() > len(times) / 2 else None


def named_once(panel: Panel, terms: Sequence[str]) -> list[str]:
    """The terms, with a spline's name in place of its columns."""
    return list(dict.fromkeys(panel.shaped.get(term, term) for term in terms))


def _family(panel: Panel) -> str:
    link = "logit" if panel.family == "binomial" else "log"
    one = f"; {panel.response_levels[1]!r} counts as 1" if panel.response_levels else ""
    return f"{panel.family}, with the {link} link{one}"


def _times(panel: Panel) -> str:
    first, last = (show_time(time, panel.dated) for time in (panel.time.min(), panel.time.max()))
    kind = "irregular, differing between subjects"
    if (times := scheduled_times(panel)) is not None:
        gaps = np.diff(times)
        even = np.allclose(gaps, gaps[:1], rtol=1e-6, atol=0)
        spacing = f"{'evenly' if even else 'unevenly'} spaced"
        kind = f"common to all subjects, {spacing}"
        planned = panel.n_subjects * len(times)
        if missed := planned - np.count_nonzero(~panel.repeated):
            kind = (
                f"a schedule of {len(times):,}, {spacing}, {missed:,} of {planned:,} visits missed"
            )
    return f"{panel.time_name} from {first} to {last}; {kind}"


def _names(panel: Panel, terms: Sequence[str]) -> str:
    names = named_once(panel, terms)
    return f"{len(names):,}: {listing(names)}" if names else "none"
