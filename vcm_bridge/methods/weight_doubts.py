"""Where weights that multiply each visit's likelihood mislead a model with random effects."""

from collections.abc import Iterator

import numpy as np

from vcm_bridge.families.distributions import Binomial
from vcm_bridge.results.fit import Fit

# Kish's design effects, which are the mean squares of weights that average 1.
UNEQUAL_SUBJECTS = 1.2  # of the subjects' average weights
UNEQUAL_VISITS = 1.5  # weights of 1 to 4 have 1.2, and hardly inflate an odds ratio


def weight_doubts(fit: Fit) -> Iterator[str]:
    """Warnings for a fit whose subjects have curves of their own."""
    panel, is_mixed = fit.panel, fit.errors is not None or fit.given_subject
    if panel.weights is None or not is_mixed or not fit.expansion.nonzero[1:].any():
        return
    weights, name = panel.relative_weights, panel.size_names["weights"]
    averages = np.add.reduceat(weights, panel.starts[:-1]) / np.diff(panel.starts)
    overall, between = np.mean(weights**2), np.mean(averages[panel.subject_index] ** 2)
    if between > UNEQUAL_SUBJECTS and between - 1 > (overall - 1) / 2:
        yield (
            f"The weights in {name!r} differ mostly between subjects, as a survey's do. "
            f"{fit.method} weighs each visit, and not the subject's own curve, so comparisons "
            "between subjects are hardly reweighted. If the weights are to make the sample "
            "represent a population, use the method 'gee'."
        )
    if panel.family == Binomial.name and overall > UNEQUAL_VISITS:
        yield (
            f"The weights in {name!r} are very unequal (design effect {overall:.1f}). A heavy "
            "visit then passes for several that agree, which inflates the subjects' variance and "
            f"the odds ratios of {fit.method}. Those of the method 'gee' are not inflated."
        )
