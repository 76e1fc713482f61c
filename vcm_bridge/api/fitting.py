"""`vcm.fit`."""

import warnings
from typing import Any

from vcm_bridge.errors import VcmWarning
from vcm_bridge.methods.attempt import check_inputs, checked_fit
from vcm_bridge.methods.registry import DEFAULT, MethodLike, make_method
from vcm_bridge.panel.panel import Panel
from vcm_bridge.progress import showing_progress
from vcm_bridge.results.fit import Fit


def fit(panel: Panel, method: MethodLike = DEFAULT, seed: int = 0, **options: Any) -> Fit:
    """Fit one method to a panel.

    A fit that lasts more than a few seconds shows its progress, unless the environment variable
    `VCM_BRIDGE_PROGRESS` is 0.

    Parameters
    ----------
    panel : Panel
        The data.
    method : str, path or Method, default "joint"
        A method's name, the path of an `.R` file, or an object with a `name` and a `fit`.
        The command `vcm-bridge methods` lists the names.
    seed : int, default 0
        Fixes the tuning folds and any sampling.
    **options
        The method's own options, such as `unpenalized=["treatment"]` or `n_basis=7`.

    Returns
    -------
    Fit
        The curves, with their bands, tests and predictions.

    Examples
    --------
    >>> import vcm_bridge as vcm
    >>> fit = vcm.fit(vcm.load_dataset("simulated"), "projection")
    >>> band = fit.band("x1", level=0.95)
    """
    check_inputs(panel, seed)
    chosen = make_method(method, options)
    with showing_progress(f"Fitting {chosen.name}"):
        result = checked_fit(chosen, panel, seed)
    for message in result.warnings:
        warnings.warn(message, VcmWarning, stacklevel=2)
    return result
