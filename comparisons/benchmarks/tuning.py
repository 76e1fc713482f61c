"""The time of `two-stage` at ten times the subjects, with its penalty and basis size both tuned."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import vcm_bridge as vcm
from comparisons.benchmarks.measure import Ratio, timed

DESIGN = vcm.Design(n_invariant=0, n_varying=500, curves="smooth", times="random")


def run() -> Iterator[Ratio]:
    for n in (30, 700):  # loads the compiled code of both solvers
        vcm.fit(replace(DESIGN, n_subjects=n, n_varying=100).generate(0), "two-stage", n_basis=1)
    (few, small), (many, large) = (
        timed(partial(vcm.fit, replace(DESIGN, n_subjects=n).generate(0), "two-stage"), repeats)
        for n, repeats in ((200, 3), (2000, 1))
    )
    sizes = f"K = {large.details['varying_n_basis']} and {small.details['varying_n_basis']}"
    yield Ratio("Tuned `two-stage`, n = 2,000, m = 25, q = 500", "n = 200", many, few, sizes)
