"""Whether the arrays of a saved fit suit its panel and each other.

A file lists its arrays' shapes, which `archive` checks. The first that were written list none, so
the parts that those can hold are checked here as well.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from vcm_bridge.panel.panel import Panel

_GRID = 501  # the times on which R's curves are interpolated
# An axis is a length, or the name of one that all its arrays share.
_Axes = dict[str, tuple[int | str, ...]]
_BY_KIND: dict[str, _Axes] = {
    "debiased": {
        "basis": (_GRID, "functions"),
        **dict.fromkeys(("estimates", "errors", "used"), ("functions", "terms")),
        "freedom": ("terms",),
        "directions": ("subjects", "terms"),
        "residuals": ("subjects", "functions"),
        **dict.fromkeys(("n_basis", "delta", "sandwich"), (1,)),
    },
    "draws": {"functions": (_GRID, "functions"), "draws": ("functions", "terms", "draws")},
    "joint": {"weights": ("visits",), "confounded": ("visits",)},
    "table": {
        "grid": ("times",),
        "levels": ("levels",),
        "bands": ("terms", "levels", 2, 3, "times"),
        "p_values": ("terms",),
    },
}


def check_shapes(content: Mapping[str, Any], panel: Panel) -> None:
    """Raise `ValueError` for an array of the wrong shape."""
    lengths: dict[int | str, int] = {
        "terms": len(panel.terms),
        "subjects": panel.n_subjects,
        "visits": panel.n_visits,
    }
    # Differencing leaves out the columns that are constant, or nearly so.
    if (panel.z.std(axis=0) > 1e-6 * np.abs(panel.z).max(axis=0)).all():
        lengths["varying"] = len(panel.z_names)
    for state, axes in _parts(content):
        for name in (name for name in axes if state.get(name) is not None):
            shape = np.shape(state[name])
            wanted = tuple(
                axis if isinstance(axis, int) else lengths.setdefault(axis, found)
                for axis, found in zip(axes[name], (*shape, *[0] * len(axes[name])), strict=False)
            )
            if shape != wanted:
                raise ValueError(f"{name} has the shape {shape}, and should have {wanted}")


def _parts(content: Mapping[str, Any]) -> Iterator[tuple[Mapping[str, Any], _Axes]]:
    yield content["statistics"], dict.fromkeys(content["statistics"], ("terms",))
    yield content["subject_means"] or {}, {"centres": ("terms",), "limits": (2, "terms")}
    if inference := content["inference"]:
        state = inference.get("state") or {}
        yield state, _BY_KIND.get(inference["kind"], {})
        yield state.get("differenced") or {}, {"coefficients": ("functions", "varying")}
