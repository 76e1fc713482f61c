"""How the time of a tuned `two-stage` fit grows from 200 subjects to 2,000."""

from collections.abc import Iterator
from functools import partial

import vcm_bridge as vcm
from comparisons.benchmarks.measure import Ratio, timed


def run() -> Iterator[Ratio]:
    vcm.fit(vcm.Design(n_subjects=30, n_invariant=0, n_varying=20).generate(0), "two-stage")
    seconds, sizes = [], []
    for n in (200, 2000):
        design = vcm.Design(
            n_subjects=n, n_invariant=0, n_varying=500, curves="smooth", times="random"
        )
        taken, fit = timed(partial(vcm.fit, design.generate(0), "two-stage"))
        seconds.append(taken)
        sizes.append(fit.details["varying_n_basis"])
    chosen = f"K = {sizes[0]} and {sizes[1]}"
    yield Ratio("Tuned `two-stage`, n = 200, q = 500", "n = 2,000", seconds[0], seconds[1], chosen)
