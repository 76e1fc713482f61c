"""`vcm.fit`."""

import warnings
from typing import Any

from vcm_bridge.errors import VcmWarning
from vcm_bridge.methods.attempt import check_inputs, checked_fit
from vcm_bridge.methods.registry import DEFAULT, MethodLike, make_method
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.fit import Fit


def fit(panel: Panel, method: MethodLike = DEFAULT, seed: int = 0, **options: Any) -> Fit:
    """Fit one method: a name, the path of an `.R` file, or a `Method` object.

    `seed` fixes the tuning folds and any sampling. Further keywords are the method's options.
    """
    check_inputs(panel, seed)
    result = checked_fit(make_method(method, options), panel, seed)
    for message in result.warnings:
        warnings.warn(message, VcmWarning, stacklevel=2)
    return result
