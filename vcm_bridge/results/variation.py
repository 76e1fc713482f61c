"""How a response varies: between covariates, between subjects, and by noise."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from vcm_bridge.arrays import Array
from vcm_bridge.results.subjects import SubjectModel

_NODES = 400
_KEPT_SHARE = 0.99


@dataclass(frozen=True, eq=False)
class Variation:
    """The result of `Fit.variation`.

    Attributes
    ----------
    components : DataFrame
        The random effects' principal components, a row per time: the fewest that hold 99% of their
        variance. Each has mean square 1 over the time range, and its largest value is positive.
    variances : DataFrame
        For each component, the `variance` of subjects' scores and its `share` of the whole.
    noise : Series
        The variance of the noise at each time.
    shares : Series
        The parts of the variance about the mean curve that are due to `covariates`, any `groups`,
        `subjects` and `noise`, each averaged over the visits. They sum to 1, and leave out any
        covariances. What subjects' averages of covariates predict counts as `subjects`.
    source : str
        Whether the random effects are the method's own, or were estimated from its residuals.
    """

    components: pd.DataFrame
    variances: pd.DataFrame
    noise: pd.Series
    shares: pd.Series
    source: str


def variation(model: SubjectModel, unit_time: Array, index: pd.Index) -> Variation:
    """The decomposition, with its curves at `unit_time`, which `index` labels."""
    seen = model.panel.unit_time
    nodes = seen.min() + np.ptp(seen) * (np.arange(_NODES) + 0.5) / _NODES
    factors = model.all_factors(np.r_[nodes, unit_time])
    shapes, sizes, rotation = np.linalg.svd(factors[:_NODES] / np.sqrt(_NODES), full_matrices=False)
    total = float(sizes @ sizes)
    count = int(np.searchsorted(np.cumsum(sizes**2), _KEPT_SHARE * total)) + 1 if total else 0
    signs = np.sign(shapes[np.abs(shapes).argmax(axis=0), np.arange(len(sizes))])[:count]
    names, sizes = [f"PC{k + 1}" for k in range(count)], sizes[:count]
    components = factors[_NODES:] @ rotation[:count].T * signs / sizes
    typical = np.quantile(seen, (np.arange(_NODES) + 0.5) / _NODES, method="nearest")
    parts = pd.Series(
        {
            "covariates": model.covariate_variance(),
            **({"groups": model.groups.variance(typical).mean()} if model.groups.estimates else {}),
            "subjects": np.sum(model.all_factors(typical) ** 2) / _NODES,
            "noise": model.noise_variance(typical).mean(),
        },
        name="share",
    )
    return Variation(
        components=pd.DataFrame(components, index, names),
        variances=pd.DataFrame({"variance": sizes**2, "share": sizes**2 / total}, names),
        noise=pd.Series(model.noise_variance(unit_time), index, name="noise_variance"),
        shares=parts / parts.sum(),
        source=model.source,
    )
