"""A smooth's error and band beside gamm's, and the level and power of the test of linearity.

python -m comparisons.smooths [REPLICATES] [DESIGN ...]
"""

import sys
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import vcm_bridge as vcm
from comparisons.replicates import Experiment, Outcomes, covers, print_means
from vcm_bridge.r.calling import call_r

# This is gamm's own model: a random intercept, and an effect that does not change with time.
_BASE = vcm.Design(
    n_subjects=100, n_times=6, n_invariant=1, n_active=0, random_intercept=True, n_smooth=1
)
_KINDS = {"invariant": _BASE, "varying": replace(_BASE, n_invariant=0, n_varying=1)}
_SHAPES: dict[str, dict[str, Any]] = {
    "wave": {"curvature": 0.25},
    "bowl": {"curvature": 0.25, "shape": "bowl"},
    "skewed": {"curvature": 0.25, "shape": "plateau", "covariates": "skewed"},
    "line": {"curvature": 0.0},
}
DESIGNS = {
    f"{kind}-{shape}": replace(design, **changes)
    for kind, design in _KINDS.items()
    for shape, changes in _SHAPES.items()
}


def outcomes(design: vcm.Design, seed: int) -> Outcomes:
    """Errors and coverage are over the covariate's values at the visits."""
    panel = design.generate(seed)
    name = panel.terms[1]
    term, values = f"s({name})", panel.column(name)
    truth = design.bend(values) - design.bend(values).mean()
    fit = vcm.fit(panel, constant=[name, term], n_draws=20)  # no figure here uses the draws
    band = fit.shape(term, values)
    found = {
        "error": np.mean((band["estimate"] - truth) ** 2),
        "whole band covers": covers(band, truth),
        "rejects a line": fit.test(term, "linear").p_value < 0.05,
    }
    if not design.curvature:
        return found
    limits = fit.shape(term, values, kind="pointwise")
    columns = panel.response, panel.time, panel.subject_index, values
    theirs = call_r(Path(__file__).with_suffix(".R"), "smooth_of", *columns).value
    misses = theirs["estimate"] - truth
    return found | {
        "gamm's error": np.mean(misses**2),
        "pointwise": np.mean((limits["lower"] <= truth) & (truth <= limits["upper"])),
        "gamm's pointwise": np.mean(np.abs(misses) <= 1.96 * theirs["se"]),
    }


def experiment() -> Experiment:
    return {name: partial(outcomes, design) for name, design in DESIGNS.items()}


def main(replicates: str = "200", *designs: str) -> None:
    print_means(experiment(), replicates, designs)


if __name__ == "__main__":
    main(*sys.argv[1:])
