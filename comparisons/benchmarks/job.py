"""What a user of `joint` waits for after the fit: tests, bands, and predictions for subjects."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import vcm_bridge as vcm
from comparisons.benchmarks.measure import Ratio, timed
from vcm_bridge.r.calling import call_r

DESIGN = vcm.Design(n_subjects=200, n_times=10, n_invariant=20, n_active=5, curves="smooth")
SCHEDULES = (DESIGN, replace(DESIGN, times="random"))
BAM_SIZES = (5, 3)  # functions in a subject's smooth; mgcv takes no fewer than three


def run() -> Iterator[Ratio]:
    with warnings.catch_warnings(action="ignore", category=vcm.VcmWarning):
        _findings(vcm.fit(SCHEDULES[1].generate(1)))  # loads the compiled code
        yield from _against_bam(SCHEDULES[1].generate(0))
        for design in SCHEDULES:
            yield _prediction(replace(design, n_times=100, n_invariant=50))


def _findings(fit: vcm.Fit) -> None:
    """The checks come with the first of these."""
    fit.effects()
    fit.discoveries()
    for term in fit.terms:
        fit.band(term)


def _against_bam(panel: vcm.Panel) -> Iterator[Ratio]:
    """bam's time is that of its fit, with its summary and standard errors left out."""
    script, x = Path(__file__).with_name("bam.R"), panel.x[panel.subject_index]
    fitting, finding = _fit_and(panel, _findings)
    yield Ratio("Effects, discoveries, checks and all bands", "the fit", finding, fitting)
    for size in BAM_SIZES:
        reply = call_r(script, "fit", panel.response, panel.time, panel.subject_index, x, size)
        against = f"`bam`, k = {size} for a subject"
        yield Ratio("The fit with all of those", against, fitting + finding, reply.cpu_seconds)


def _prediction(design: vcm.Design) -> Ratio:
    fitting, predicting = _fit_and(design.generate(0), vcm.Fit.predict_subjects)
    work = f"`predict_subjects`, n = 200, 100 {design.times} times, p = 50"
    return Ratio(work, "the fit", predicting, fitting)


def _fit_and(panel: vcm.Panel, step: Callable[[vcm.Fit], object]) -> tuple[float, float]:
    """The seconds of a fit, and of the step's first use on it."""
    fitting, fit = timed(partial(vcm.fit, panel), 3)
    return fitting, timed(partial(step, fit))[0]
