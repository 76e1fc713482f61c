"""`vcm.fit`."""

import warnings
from collections.abc import Sequence
from typing import Any

from vcm_bridge.errors import VcmWarning
from vcm_bridge.methods.attempt import check_inputs, checked_fit
from vcm_bridge.methods.protocol import takes_option
from vcm_bridge.methods.registry import DEFAULT, MethodLike, make_method
from vcm_bridge.panel.nonlinear import with_nonlinear
from vcm_bridge.panel.panel import Panel
from vcm_bridge.progress import showing_progress
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.results.diagnostics import log_advice
from vcm_bridge.results.fit import Fit


def fit(
    panel: Panel,
    method: MethodLike = DEFAULT,
    seed: int = 0,
    *,
    nonlinear: str | Sequence[str] | None = None,
    **options: Any,
) -> Fit:
    """Fit a varying coefficient model with functional random effects.

    The response of subject i at time t is::

        y_i(t) = μ(t) + x_i'β(t) + z_i(t)'γ(t) + ξ_i(t) + noise,

    where the covariates x are constant within a subject, z are not, and ξ_i is the subject's own
    random curve. There may be more covariates than subjects. If the panel has a binomial or count
    `family`, the same sum without the noise is the log odds or the log rate.

    A fit that lasts more than a few seconds shows its progress, unless the environment variable
    `VCM_BRIDGE_PROGRESS` is 0.

    Parameters
    ----------
    panel : Panel
        The data.
    method : str, path or Method, default "joint"
        One of the names under Notes, the path of an `.R` file, "file.py:Class", or an object with a
        `name` and a `fit`. The command `vcm-bridge methods` says which can run on this machine.
    seed : int, default 0
        Fixes the tuning folds and any sampling.
    nonlinear : sequence of str, or "all", optional
        Numeric covariates that each get a nonlinear part, `s(x)`, which is selected by itself. For
        `compare`, give this to `read_panel` instead.
    **options
        The method's own options, such as `unpenalized=["treatment"]` or `n_basis=7`.

    Returns
    -------
    Fit
        The curves, with their bands, tests and predictions.

    Raises
    ------
    OptionError, UnsuitableMethodError, MethodUnavailableError, MethodFailedError
        For a wrong option, a panel that the method cannot take, a missing R package, or a fit that
        gave no result.

    Notes
    -----
    The native methods follow. `help("vcm_bridge.estimators.NAME")`, with the name in brackets,
    explains each option.

    "joint" (`joint.Joint`)
        Sparse or dense effects of any covariates, with bands. Start here. Options: `basis`,
        `unpenalized`, `constant`, `within`, `exogenous`, `keep_wild`, `n_chains`, `n_draws`,
        `covariance`, `inclusion_rate`, `prior_scale`, `response_scale`, `hyperparameters`, `bands`.
    "gee" (`gee.Gee`)
        Unpenalised curves of few covariates, with cluster-robust errors. Options: `working`,
        `n_basis`, `constant`, `within`, `keep_wild`.
    "projection" (`paper.options`)
        Law and Ritov's lasso for time-invariant covariates, with bands. Options: `solver`, `basis`,
        `n_basis`, `max_basis`, `penalty`, `unpenalized`, `n_folds`, `search`, `intercept`,
        `standardize`, `delta`, `standard_errors`.
    "differencing" (`paper.options`)
        Their lasso for time-varying covariates. Those options, and `pairs`, `bandwidth`.
    "two-stage" (`paper.two_stage`)
        Differencing, then projection. Those options, and `varying_n_basis`, `varying_penalty`.
    "ridge" (`ridge.Ridge`)
        Ridge regression of all visits pooled. Options: `n_basis`, `penalty`, `decay`, `n_folds`,
        `keep_wild`.
    "mean-curve" (`mean_curve.MeanCurve`)
        One curve in time, using no covariate.

    The methods that run in R all take `timeout`, in seconds, and `n_folds`, for tuning. Where they
    have them, `n_basis` counts the functions in a curve, `bands=False` skips the bands, and
    `n_chains`, `n_warmup`, `n_draws` and `thin` set the length of the sampling.

    "glmnet"
        "two-stage" solved by glmnet, without bands. `thresh` is glmnet's tolerance.
    "glmnet-pooled", "grpreg"
        A lasso and a group penalty on all visits pooled. `path_ratio` is the smallest penalty over
        the largest. The first takes `basis` ("fourier" or "spline"), and the second `penalty`
        ("lasso", "scad" or "mcp").
    "hdi", "desparsified"
        Projection with debiased bands, by hdi and by our R code. `basis`, `max_basis` and `delta`
        are as for "projection". The first takes hdi's `betainit`, and the second `standard_errors`.
    "mgcv"
        Penalised splines for at most 30 covariates. `subject_basis` counts the functions in a
        subject's curve, and `select=True` lets whole curves shrink to zero.
    "glmer"
        lme4's mixed model. `n_basis` and `mean_basis` count the functions in a covariate's curve
        and in the mean curve, `random` is "intercept" or "slope", and `n_nodes` is lme4's `nAGQ`.
    "nvcssl", "nvcssl-ar1", "nvcssl-package"
        The spike-and-slab lasso of Bai, Boland and Chen: with random splines, with AR(1) errors,
        and by their package. `spikes` and `slab` are the prior's rates. The first two take
        `max_rounds` and `tolerance` for EM, and `block_norm` ("fitted" or "coefficients"). The
        first takes `estimate` ("mode" or "mean"), `search` ("early" or "full"), `algorithm`
        ("auto", "published" or "repaired") and the sampler's rate `sampler_spike`. The second takes
        `errors` ("ar1", "compound-symmetric" or "independent"), the `correlations` to try, and the
        `lag_unit` at which they hold.
    "vcbart", "spikeslabgam", "fosr"
        Those Bayesian packages, with credible bands. The first takes `n_trees`, and the last
        `n_factors`.
    "brms"
        Bayesian smooths for at most 30 covariates, by Stan. `subject_basis` counts the polynomials
        in a subject's curve, and `adapt_delta` is Stan's.
    "fosr-vs"
        refund's `fosr.vs`, with `penalty` ("mcp", "scad", "lasso" or "none") and `max_rounds`.
    "mboost"
        Boosted P-splines, with `step_length`, `max_steps` and `subject_effects` (True or False).

    Examples
    --------
    >>> import vcm_bridge as vcm
    >>> fit = vcm.fit(vcm.load_dataset("simulated"), "projection")
    >>> found = fit.discoveries(fdr=0.1)
    >>> band = fit.band("x1", level=0.95)
    """
    check_inputs(panel, seed)
    if nonlinear is not None and takes_option(make_method(method, options), "nonlinear"):
        options["nonlinear"] = nonlinear  # a user's own method, which has an option of that name
    elif names := DataOptions.from_mapping({"nonlinear": nonlinear}).nonlinear:
        panel = with_nonlinear(panel, names)
    chosen = make_method(method, options)
    with showing_progress(f"Fitting {chosen.name}"):
        result = checked_fit(chosen, panel, seed)
    for message in (*result.warnings, *log_advice(result.subject_model)):
        warnings.warn(message, VcmWarning, stacklevel=2)
    return result
