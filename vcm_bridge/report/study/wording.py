"""What a study's measures are called, and what they mean."""

from vcm_bridge.report.text import number

_INTERVAL_SCORE = (
    "The width of the pointwise intervals plus 2 / (1 − level) times any miss, averaged over time. "
    "Lower is better"
)
# A measure's heading, with a place for its term, and its definition.
MEASURES = {
    "ise": (
        "Loss",
        "The squared error, averaged over the scored times and summed over all curves, the "
        "intercept's too.",
    ),
    "covariate_ise": ("Covariates' loss", "The same without the intercept."),
    "test_mse": (
        "Test error",
        "The mean squared error at the visits of fresh subjects, drawn under the same true curves.",
    ),
    "elpd": (
        "elpd",
        "The log predictive density of a fresh subject's responses together, averaged over those "
        "subjects. A method without a model of the errors borrows that of joint, so no table ranks "
        "by this.",
    ),
    "elpd_own": (
        "Own elpd",
        "The elpd under the method's own model of the errors, if it has one. Higher is better.",
    ),
    "elpd_common": (
        "Common elpd",
        "The elpd of the method's curves under one common model of the errors. Higher is better.",
    ),
    "plug_in": (
        "Plug-in density",
        "The share of fits whose density comes from point estimates, and not from a posterior.",
    ),
    "sensitivity": (
        "Sensitivity",
        "The share of the covariates with a true curve that the method selects. A Bayesian method "
        "is judged by the set that it declares, and one that makes no selection selects all.",
    ),
    "specificity": ("Specificity", "The share of the other covariates that it leaves out."),
    "f1": ("F1", "The harmonic mean of sensitivity and the share of selections that are true."),
    "mcc": (
        "MCC",
        "Matthews's correlation between being selected and having a true curve; 0 for a method "
        "that selects everything or nothing.",
    ),
    "not_converged": (
        "Not converged",
        "The share of fits that failed their convergence check. They count in every measure.",
    ),
    "coverage": (
        "Coverage of {}",
        "How often the simultaneous band holds the whole true curve.",
    ),
    "pointwise_coverage": (
        "Pointwise coverage of {}",
        "The share of times at which the pointwise intervals hold the true curve.",
    ),
    "length": ("Band length of {}", "The simultaneous band's greatest width."),
    "width": ("Mean width of {}", "The simultaneous band's width, averaged over time."),
    "interval_score": ("Interval score of {}", f"{_INTERVAL_SCORE}."),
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
        "Elapsed time of one fit on one thread. It includes a sampler's draws, but not a native "
        "method's bands, which are made later. A process's first native fit includes loading the "
        "compiled solver.",
    ),
    "failed": (
        "Failures",
        "The share of replicates without a fit. They are never redrawn, and the other measures "
        "are over the rest.",
    ),
}
# Those that take the covariates together.
_POOLED = {
    "scaled_ise": (
        "Standardised loss",
        "Each covariate's part of the loss times its variance, summed. It does not "
        "depend on the covariates' units, and leaves the intercept out.",
    ),
    "coverage": (
        "Coverage",
        "The share of simultaneous bands that hold the whole true curve. The bands scored are "
        "those of up to ten covariates with a true curve and five without.",
    ),
    "active_coverage": ("Coverage, true curves", "The same, where the true curve is not zero."),
    "null_coverage": ("Coverage, zero curves", "The same, where the true curve is zero."),
    "pointwise_coverage": (
        "Pointwise coverage",
        "The share of times at which those covariates' pointwise intervals hold the true curve.",
    ),
    "width": (
        "Mean width",
        "Of those simultaneous bands, each times its covariate's standard deviation.",
    ),
    "interval_score": (
        "Interval score",
        f"{_INTERVAL_SCORE}. Each is multiplied by its covariate's standard deviation.",
    ),
    "no_band": ("No band", "The share of bands refused. The other measures are over the rest."),
    "false_discovery_rate": (
        "False discovery rate",
        "The share of a replicate's discoveries whose true curve is zero; 0 if it has none.",
    ),
    "power": ("Power", "The share of the covariates with a true curve that are discovered."),
    "discoveries": ("Discoveries", "How many covariates are discovered. A factor counts once."),
}


def heading(measure: str) -> str:
    """What tables and figures call the measure."""
    return _entry(measure)[0].replace("{}", measure.partition(":")[2])


def definition(measure: str) -> str:
    """What the measure is, in a sentence or two."""
    return _entry(measure)[1]


def _entry(measure: str) -> tuple[str, str]:
    own = (measure, "A measure of the study's own.")
    return _POOLED.get(measure) or MEASURES.get(measure.partition(":")[0], own)


def with_error(mean: float, se: float, typical: float | None = None) -> str:
    """As "0.152 (0.004)": the standard error to the decimals of the estimate.

    Beside a `typical` value the estimate takes its decimals, if that leaves two digits.
    """
    shown, aligned = number(mean), False
    if typical is not None and shown and "e" not in shown + number(typical):
        decimals = len(number(typical).partition(".")[2])
        if aligned := not mean or abs(mean) >= 10 ** (1 - decimals):
            shown = f"{mean:,.{decimals}f}"
    if not shown or not se >= 0:
        return shown
    if "e" in shown or not (mean or aligned):
        return f"{shown} ({number(se, 2)})"
    return f"{shown} ({se:,.{len(shown.partition('.')[2])}f})"
