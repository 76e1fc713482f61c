"""A method whose work is done by an R file's `fit_vcm`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from vcm_bridge.checks import check_count, check_positive
from vcm_bridge.errors import OptionError
from vcm_bridge.model.folds import make_folds
from vcm_bridge.panel.panel import Panel
from vcm_bridge.r.calling import DEFAULT_TIMEOUT, run_entry
from vcm_bridge.r.conversion import encode
from vcm_bridge.r.grid import UNIT_GRID
from vcm_bridge.r.result import build_fit
from vcm_bridge.results.fit import Fit


@dataclass(frozen=True)
class RMethod:
    """`options` go to the script; R is stopped after `timeout` seconds of one fit."""

    name: str
    script: Path
    options: Mapping[str, Any] = field(default_factory=dict)
    timeout: float = DEFAULT_TIMEOUT
    n_folds: int = 5
    skip_bands: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "script", Path(self.script).expanduser().resolve())
        object.__setattr__(self, "options", dict(self.options))
        check_positive("timeout", self.timeout)
        check_count("n_folds", self.n_folds, least=2)
        encode(self.options)  # refuses now what R could not be given later
        if not self.script.is_file():
            raise OptionError(
                f"There is no R file {str(self.script)!r}. `vcm-bridge new-method FILE.R` writes "
                "one to start from."
            )

    def warm_up(self) -> None:
        """Start R and load the packages; raise now for what is missing, broken or misspelt."""
        run_entry("warm_up", self.script, {"options": self.options}, timeout=self.timeout)

    def curves_only(self) -> "RMethod":
        """The same curves for less work, where the script declares an option `bands`."""
        return replace(self, skip_bands=True)

    def fit(self, panel: Panel, *, seed: int = 0) -> Fit:
        inputs = {"data": r_data(panel, self.n_folds, seed), "options": self.options}
        reply = run_entry(
            "fit", self.script, inputs, timeout=self.timeout, seed=seed, skip_bands=self.skip_bands
        )
        return build_fit(self.name, panel, reply)


def r_data(panel: Panel, n_folds: int = 5, seed: int = 0) -> dict[str, Any]:
    """The `data` of `fit_vcm`. R never sees the user's ids, only 1..n, and folds 1..K."""
    time_map = panel.time_map
    return {
        "y": panel.response,
        "time": panel.time,
        "u": panel.unit_time,
        "subject": panel.subject_index + 1,
        "x": panel.x,
        "z": panel.z,
        "folds": make_folds(panel, n_folds, seed) + 1,
        "grid": time_map.zero + UNIT_GRID * (time_map.last - time_map.zero),
        "grid_u": UNIT_GRID,
        "terms": panel.terms,
        "time_range": np.array([time_map.first, time_map.last]),
    }
