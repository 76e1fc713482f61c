"""What was read, in words: for the terminal before a fit, and for the report."""

from collections.abc import Sequence

import numpy as np

from vcm_bridge.errors import listing
from vcm_bridge.notation.dates import show_time
from vcm_bridge.panel.panel import Panel


def describe(panel: Panel) -> list[tuple[str, str]]:
    """Labelled lines of plain text, which hold the user's names unescaped. Notes are apart."""
    counts = np.diff(panel.starts)
    each = f"{counts.min():,}" + f" to {counts.max():,}" * bool(np.ptp(counts))
    return [
        ("Response", panel.response_name),
        *[("Family", _family(panel))] * (panel.family != "gaussian"),
        *((role.capitalize(), name) for role, name in panel.size_names.items()),
        ("Subjects", f"{panel.n_subjects:,} ({panel.subject_name})"),
        *[("Clusters", f"{panel.n_clusters:,} ({panel.cluster_name})")] * bool(panel.cluster_name),
        ("Visits", f"{panel.n_visits:,}, {each} per subject"),
        ("Times", _times(panel)),
        ("Time-invariant covariates", _names(panel.x_names)),
        ("Time-varying covariates", _names(panel.z_names)),
        *panel.steps,
    ]


def _family(panel: Panel) -> str:
    link = "logit" if panel.family == "binomial" else "log"
    one = f"; {panel.response_levels[1]!r} counts as 1" if panel.response_levels else ""
    return f"{panel.family}, with the {link} link{one}"


def _times(panel: Panel) -> str:
    first, last = (show_time(time, panel.dated) for time in (panel.time.min(), panel.time.max()))
    kind = "irregular, differing between subjects"
    if panel.common_times is not None:
        gaps = np.diff(panel.common_times)
        even = np.allclose(gaps, gaps[:1], rtol=1e-6, atol=0)
        kind = f"common to all subjects, {'evenly' if even else 'unevenly'} spaced"
    return f"{panel.time_name} from {first} to {last}; {kind}"


def _names(names: Sequence[str]) -> str:
    return f"{len(names):,}: {listing(names)}" if names else "none"
