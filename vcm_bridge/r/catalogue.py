"""The built-in R methods. Each is the file of r_scripts/ with its name, in underscores."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from vcm_bridge.r.method import RMethod
from vcm_bridge.resources import shipped

BASELINES = {
    "glmnet": "two-stage, with its matrices built in R and solved by glmnet",
    "glmnet-pooled": "Lasso on the basis-expanded rows, ignoring the random effects",
    "hdi": "Projection, with bands from hdi::lasso.proj at each frequency",
    "desparsified": "The inference of hdi, from this project's R code on glmnet",
    "nvcssl-ar1": "This project's NVC-SSL with AR(1) errors",
    "nvcssl": "This project's NVC-SSL with functional random effects, and its Gibbs sampler",
    "nvcssl-package": "The NVCSSL package itself",
    "grpreg": "Group lasso, SCAD or MCP on splines, by the grpreg package",
    "mgcv": "Penalised splines with a smooth per subject, for few covariates",
    "glmer": "The textbook mixed model, by lme4: effects linear in time, and a random intercept",
    "vcbart": "Bayesian trees for each curve, by the VCBART package",
    "fosr": "Bayesian function-on-scalars regression on a common grid, by the fosr package",
    "spikeslabgam": "Spike-and-slab additive mixed model, by the spikeSlabGAM package",
    "brms": "Bayesian smooths with a random curve per subject, by brms, for few covariates",
    "fosr-vs": "Group MCP for curves on a complete common grid, by refund::fosr.vs",
    "mboost": "Boosted P-splines with a curve per subject, by the mboost package",
}


def is_r_method(name: str) -> bool:
    return name in BASELINES or name.lower().endswith(".r")


def r_method(name: str, options: Mapping[str, Any] | None = None) -> RMethod:
    """A built-in method, or that of an R file, which is named after the file. Starts no R."""
    options = dict(options or {})
    ours = {key: options.pop(key) for key in ("timeout", "n_folds") if key in options}
    if name in BASELINES:
        return RMethod(name, shipped("r_scripts") / f"{name.replace('-', '_')}.R", options, **ours)
    return RMethod(Path(name).stem, Path(name), options, **ours)


def why_unavailable(name: str) -> str | None:
    """What keeps the method from running, with the command that installs it; None if nothing."""
    return r_method(name).unavailable()
