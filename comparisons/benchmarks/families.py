"""`joint` on binary and count responses: against its Gaussian fit, and against mgcv.

Our time is the fit with one band, since mgcv's fit brings its covariance. mgcv has a smooth per
subject, and its time is R's own, without the draws for bands.
"""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import vcm_bridge as vcm
from comparisons.benchmarks.measure import Ratio, timed
from comparisons.families import FAMILIES
from vcm_bridge.evaluation.scoring import ise


def run() -> Iterator[Ratio]:
    for family, design in FAMILIES.items():
        design = replace(design, n_invariant=9, n_varying=3)
        panel, linear = design.generate(0), replace(design, family="gaussian").generate(0)
        with warnings.catch_warnings(action="ignore", category=vcm.VcmWarning):
            ours, fit = timed(partial(_with_band, panel), 5)
            gaussian = timed(partial(_with_band, linear), 5)[0]
            yield Ratio(f"`joint`, {family}", "`joint`, Gaussian", ours, gaussian)
            rival = vcm.fit(panel, "mgcv", bands=False)
        losses = f"loss {ise(fit):.3g} against {ise(rival):.3g}"
        yield Ratio(f"`joint`, {family}", "`mgcv`", ours, rival.details["cpu_seconds"], losses)


def _with_band(panel: vcm.Panel) -> vcm.Fit:
    fit = vcm.fit(panel)
    fit.band("x1")
    return fit
