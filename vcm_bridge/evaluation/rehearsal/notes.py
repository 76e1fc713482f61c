"""What a rehearsal's report must tell its reader."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from vcm_bridge.evaluation.rehearsal.generator import LEAST_SIGNAL, Rehearsal

_FEW_TIMES = 8


def rehearsal_notes(rehearsal: Rehearsal, design: Mapping[str, Any]) -> list[str]:
    """How the panels were made, why, and what they cannot show."""
    panel = rehearsal.panel
    group = "cluster" if panel.cluster_name else "subject"
    dealt = f"dealt out among {group}s with the same visit times, and "
    dealt = "" if design.get("residuals") == "own" else dealt
    size = f"Their mean square is {rehearsal.signal:.2g} times the residuals'"
    if "signal" in design:
        size = "Their size is set by signal, their mean square over the residuals'"
    elif rehearsal.signal > LEAST_SIGNAL:
        size += ", which is how much the covariates predict of the real response"
    else:
        size += ": the least planted, since the covariates predict little of the real response"
    notes = [
        f"Each replicate keeps the {panel.n_visits:,} visits and the covariates of these "
        f"{panel.n_subjects:,} subjects. The real residual curves of {panel.response_name} are "
        f"{dealt}given a random sign for each {group}, so the truth is known exactly. Levels, "
        f"trends, steps, bumps and waves are planted on covariates drawn at random. {size}. No "
        "method's fit has a part in the truth.",
        "Held-out error cannot say which method's curves to trust: it rewards confounded curves, "
        "since a covariate that only stands in for a cause still predicts. A rehearsal scores the "
        "curves, bands and discoveries themselves.",
        "What a rehearsal cannot show: whether the real effects are confounded, nonlinear, or "
        "rougher than those planted; whether visits or drop-out depend on the response; and which "
        f"covariates really matter. The signs make the errors symmetric, and {group}s independent.",
    ]
    if not panel.continuous:
        notes.append(
            f"The responses are drawn from the {panel.family} family. The residual curves above "
            "are the subjects' random curves on the link's scale, and the truth holds given the "
            "subject. Methods whose curves are population averages, such as gee and ridge, aim at "
            "other curves, and their losses and coverage include that difference."
        )
    if (count := len(np.unique(panel.time))) <= _FEW_TIMES:
        notes.append(
            f"These data have only {count} distinct times. Between them no method can know the "
            "curves, and a band holds only as far as the planted curves are smooth."
        )
    return notes
