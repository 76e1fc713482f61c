"""The reference fit, by whose CPU time those of different machines are made comparable."""

from time import process_time

import numpy as np

from vcm_bridge.evaluation.suite.stream import Stream

STANDARD_SECONDS = 0.01  # the reference fit's time on the machine whose seconds are reported


def reference_seconds() -> float:
    """The least of three timings. Like a sampler, the fit mixes small algebra with interpreting."""
    draw = Stream("reference")
    design, response, noise = draw.normal(240, 60), draw.normal(240), draw.normal(150, 60)
    times = []
    for _ in range(3):
        start, precisions = process_time(), np.ones(60)
        for normals in noise:  # a regression whose penalties follow its draws
            precision = design.T @ design + np.diag(precisions)
            shifted = design.T @ response + np.linalg.cholesky(precision) @ normals
            precisions = 1 / (np.linalg.solve(precision, shifted) ** 2 + 0.01)
        times.append(process_time() - start)
    return max(min(times), 1e-3)  # some systems' clocks are coarse
