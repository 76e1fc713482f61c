"""A sampler's fit, with the state of its chains written into it."""

from dataclasses import replace

import numpy as np

from vcm_bridge.errors import MethodFailedError
from vcm_bridge.inference.posterior.convergence import poor_mixing
from vcm_bridge.inference.posterior.draws import Posterior
from vcm_bridge.results.fit import Fit


def diagnosed(fit: Fit, seconds: float) -> Fit:
    """With R-hat and effective sizes in its summary, and a warning if they are poor.

    `seconds` is the fit's CPU time. A fit without draws, or already diagnosed, stays as it is.
    """
    if not isinstance(posterior := fit.posterior, Posterior) or "largest_r_hat" in fit.details:
        return fit
    n_terms = len(fit.panel.terms)
    if len(posterior.nonzero) != n_terms:
        raise MethodFailedError(
            f"{fit.method} returned draws of {len(posterior.nonzero)} curves; expected one for "
            f"each of the {n_terms} terms."
        )
    fit = replace(fit, posterior=replace(posterior, seconds=posterior.seconds or seconds))
    table = fit.convergence(variances=True)
    sizes = table[["ess_bulk", "ess_tail"]].min(axis=1)
    worst = {"largest_r_hat": table.r_hat.max(), "least_ess": sizes.min()}
    details = {name: float(value) if np.isfinite(value) else None for name, value in worst.items()}
    converged = bool(table.mixed.all() and fit.details.get("converged", True))
    columns = {"r_hat": table.r_hat.to_numpy()[:n_terms], "ess": sizes.to_numpy()[:n_terms]}
    found = replace(
        fit,
        details={**fit.details, **details, "converged": converged},
        statistics={**columns, **fit.statistics},
        warnings=(*fit.warnings, *filter(None, [poor_mixing(table)])),
    )
    vars(found)["_mixing"] = table
    return found
