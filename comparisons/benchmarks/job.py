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
BAM_SIZES = (5, 4, 3)  # functions in a subject's smooth; mgcv takes no fewer than three


def run() -> Iterator[Ratio]:
    with warnings.catch_warnings(action="ignore", category=vcm.VcmWarning):
        _whole_job(replace(SCHEDULES[1], n_invariant=100).generate(0))  # loads the compiled code
        yield from _against_bam(SCHEDULES[1].generate(0))
        for design in SCHEDULES:
            yield from _tests(design)
        for design in SCHEDULES:
            yield _prediction(replace(design, n_times=100, n_invariant=50))


def _whole_job(panel: vcm.Panel) -> None:
    fit = vcm.fit(panel)
    fit.effects()
    fit.discoveries()
    for term in fit.terms:
        fit.band(term)


def _against_bam(panel: vcm.Panel) -> Iterator[Ratio]:
    """bam's time is that of its fit, with its summary and standard errors left out."""
    script, x = Path(__file__).with_name("bam.R"), panel.x[panel.subject_index]
    work = "The fit, effects, discoveries and all bands, n = 200, m = 10, p = 20"
    for size in BAM_SIZES:
        reply = call_r(script, "fit", panel.response, panel.time, panel.subject_index, x, size)
        ours = timed(partial(_whole_job, panel), 5)[0]
        yield Ratio(work, f"`bam`, k = {size} for a subject", ours, reply.cpu_seconds)


def _tests(design: vcm.Design) -> Iterator[Ratio]:
    def tests(fit: vcm.Fit) -> object:
        return fit.discoveries(), fit.summary()

    (_, few), (fitting, many) = (
        _fit_and(replace(design, n_invariant=count).generate(0), tests) for count in (500, 5000)
    )
    work = f"`discoveries` and `summary`, {design.times} times"
    yield Ratio(f"{work}, p = 500", "p = 5,000", few, many)
    yield Ratio(f"The fit, {design.times} times, p = 5,000", "those tests", fitting, many)


def _prediction(design: vcm.Design) -> Ratio:
    fitting, predicting = _fit_and(design.generate(0), vcm.Fit.predict_subjects)
    work = f"`predict_subjects`, n = 200, 100 {design.times} times, p = 50"
    return Ratio(work, "the fit", predicting, fitting)


def _fit_and(panel: vcm.Panel, step: Callable[[vcm.Fit], object]) -> tuple[float, float]:
    """The seconds of a fit, and of the step's first use on it."""
    fitting, fit = timed(partial(vcm.fit, panel), 3)
    return fitting, timed(partial(step, fit))[0]
