"""What a study's measures are called, and what they mean."""

from vcm_bridge.report.text import number

# A measure's heading, with a place for its term, and its definition.
MEASURES = {
    "ise": ("Loss", "Integrated squared error over the unit interval, summed over all curves."),
    "coverage": (
        "Coverage of {}",
        "How often the simultaneous band holds the whole true curve.",
    ),
    "pointwise_coverage": (
        "Pointwise coverage of {}",
        "The share of times at which the pointwise intervals hold the true curve.",
    ),
    "length": ("Band length of {}", "The simultaneous band's greatest width."),
    "no_band": (
        "No band for {}",
        "How often the method refused a band. Coverage and length are over the other replicates.",
    ),
    "rejected": (
        "Rejection of {} = 0",
        "How often the test of a zero curve rejects, at one minus the bands' level.",
    ),
    "no_test": ("No test of {}", "How often the method refused the test."),
    "true_selected": ("True selections", "Selected covariates whose true curve is not zero."),
    "false_selected": ("False selections", "Selected covariates whose true curve is zero."),
    "detail": ("{}", "A number that the method reports about its fit."),
    "seconds": (
        "Seconds",
        "Elapsed time of one fit on one thread. A process's first native fit includes loading "
        "the compiled solver.",
    ),
    "failed": (
        "Failures",
        "The share of replicates without a fit. They are never redrawn, and the other measures "
        "are over the rest.",
    ),
}
_OPTIONS = {
    "n_subjects": "n",
    "n_times": "m",
    "n_invariant": "p",
    "n_varying": "q",
    "n_active": "s",
}


def heading(measure: str) -> str:
    kind, _, term = measure.partition(":")
    return MEASURES[kind][0].format(term)


def definition(measure: str) -> str:
    return MEASURES[measure.partition(":")[0]][1]


def symbol(option: str) -> str:
    """The paper's letter for a design option, where it has one."""
    return _OPTIONS.get(option, option)


def with_error(mean: float, se: float) -> str:
    """As "0.152 (0.004)": the standard error to the decimals of the estimate."""
    shown = number(mean)
    if not shown or not se >= 0:
        return shown
    if "e" in shown or not mean:
        return f"{shown} ({number(se, 2)})"
    return f"{shown} ({se:,.{len(shown.partition('.')[2])}f})"
