"""A method whose work is done by an R file's `fit_vcm`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from vcm_bridge.checks import CheckedOptions, Positive, Several
from vcm_bridge.errors import (
    MethodFailedError,
    MethodUnavailableError,
    OptionError,
    UnsuitableMethodError,
    VcmError,
)
from vcm_bridge.families.names import SIZES
from vcm_bridge.model.folds import make_folds
from vcm_bridge.panel.panel import Panel
from vcm_bridge.r.calling import DEFAULT_TIMEOUT, r_versions, run_entry
from vcm_bridge.r.conversion import encode
from vcm_bridge.r.grid import UNIT_GRID
from vcm_bridge.r.result import build_fit, json_ready
from vcm_bridge.r.script_files import (
    declared_families,
    declares,
    script_files,
    text_digest,
    used_as_vector,
    words_of,
)
from vcm_bridge.r.terms import term_data
from vcm_bridge.results.fit import Fit


@dataclass(frozen=True)
class RMethod(CheckedOptions):
    """A method that an R file defines.

    Parameters
    ----------
    name : str
        What results call the method.
    script : Path
        The file that defines `fit_vcm(data, options)`.
    options : mapping
        Passed to the script, over its `default_options`.
    timeout : float
        Seconds that one fit may take before R is stopped.
    n_folds : int
        The number of folds that the script is given for tuning.
    skip_bands : bool
        Set the script's option `bands`, if it has one, to false.
    keep_draws : bool
        Unless the script says that it predicts from its draws.
    """

    language: ClassVar[str] = "R"

    name: str
    script: Path
    options: Mapping[str, Any] = field(default_factory=dict)
    timeout: Positive = DEFAULT_TIMEOUT
    n_folds: Several = 5
    skip_bands: bool = False
    keep_draws: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "script", Path(self.script).expanduser().resolve())
        object.__setattr__(self, "options", dict(self.options))
        super().__post_init__()
        encode(self.options)  # refuses now what R could not be given later
        if not self.script.is_file():
            raise OptionError(
                f"There is no R file {str(self.script)!r}. `vcm-bridge new-method FILE.R` writes "
                "one to start from."
            )

    def warm_up(self) -> None:
        """Start R and load the packages; raise now for what is missing, broken or misspelt."""
        run_entry("warm_up", self.script, {"options": self.options}, timeout=self.timeout)

    def unavailable(self) -> str | None:
        """What keeps the method from running, with the command that installs it, or None."""
        try:
            run_entry("available", self.script, {}, timeout=self.timeout)
        except KeyboardInterrupt:  # R's is a MethodFailedError too
            raise
        except (MethodUnavailableError, MethodFailedError) as error:
            return str(error)
        return None

    def unsuitable(self, panel: Panel) -> str | None:
        """Why the script's `check_vcm` refuses the panel, or None. Nothing is fitted."""
        try:
            inputs = {"data": r_data(panel, self.n_folds), "options": self.options}
            run_entry("check", self.script, inputs, timeout=self.timeout)
        except UnsuitableMethodError as error:
            return str(error)
        return None

    @property
    def uses_clusters(self) -> bool:
        """Whether the script says that it allows for clusters of subjects."""
        return declares(self.script, "uses_clusters")

    @property
    def families(self) -> tuple[str, ...]:
        """The families of response that the script says it fits."""
        return declared_families(self.script)

    @property
    def takes_weights(self) -> bool:
        """Whether the script says that it uses the visits' weights."""
        return declares(self.script, "takes_weights")

    @property
    def takes_groups(self) -> bool:
        """Whether the script says that it gives the panel's groups random effects."""
        return declares(self.script, "takes_groups")

    def option_names(self) -> list[str]:
        """The names of the script's `default_options`."""
        return list(run_entry("option_names", self.script, {}, timeout=self.timeout).value)

    def settings(self) -> dict[str, Any]:
        """The options over the script's defaults; only those given, if R cannot be asked."""
        try:
            reply = run_entry("options", self.script, {"options": {}}, timeout=self.timeout)
        except KeyboardInterrupt:  # R's is a VcmError too
            raise
        except VcmError:
            return dict(self.options)
        return {**(json_ready(reply.value) or {}), **self.options}

    def single_options(self) -> list[str]:
        """Those whose default is one value, unless the script treats them as vectors."""
        defaults = replace(self, options={}).settings()
        single = (name for name, value in defaults.items() if isinstance(value, int | float | str))
        return [name for name in single if not used_as_vector(self.script, name)]

    def versions(self) -> dict[str, str]:
        """The versions of R, rpy2, R's BLAS and the installed R packages that baselines use."""
        return r_versions()

    def fingerprint(self, versions: Mapping[str, str]) -> list[dict[str, Any]]:
        """Plain values that change when the results may. Starts no R.

        They are the options, digests of the script and of the files that it names, and those
        among `versions` that are R's own or of a package that the files mention.
        """
        files = script_files(self.script)
        words = words_of(files)
        releases = {name: text for name, text in versions.items() if name == "R" or name in words}
        return [vars(self) | {"script": [text_digest(file) for file in files]}, releases]

    def curves_only(self) -> "RMethod":
        """The same curves for less work, where the script declares an option `bands`."""
        return replace(self, skip_bands=True, keep_draws=False)

    def predictions_only(self) -> "RMethod":
        """As `curves_only`, but a script that declares `predicts_from_draws` keeps them."""
        return replace(self, skip_bands=True, keep_draws=True)

    def fit(self, panel: Panel, *, seed: int = 0) -> Fit:
        """Run the script on the panel; `seed` fixes the tuning folds and R's random numbers."""
        inputs = {"data": r_data(panel, self.n_folds, seed), "options": self.options}
        savings = {"skip_bands": self.skip_bands, "keep_draws": self.keep_draws}
        reply = run_entry("fit", self.script, inputs, timeout=self.timeout, seed=seed, **savings)
        return build_fit(self.name, panel, reply)


def r_data(panel: Panel, n_folds: int = 5, seed: int = 0) -> dict[str, Any]:
    """The `data` of `fit_vcm`. R never sees the user's ids, only 1..n, and folds 1..K."""
    time_map = panel.time_map
    return {
        "y": panel.response,
        "family": panel.family,
        **{role: panel.sizes.get(role, np.ones(panel.n_visits)) for role in SIZES},
        "time": panel.time,
        "u": panel.unit_time,
        "subject": panel.subject_index + 1,
        "cluster": panel.clusters[panel.subject_index] + 1,
        "x": panel.x,
        "z": panel.z,
        "folds": make_folds(panel, n_folds, seed) + 1,
        "grid": time_map.zero + UNIT_GRID * (time_map.last - time_map.zero),
        "grid_u": UNIT_GRID,
        "terms": panel.terms,
        "time_range": np.array([time_map.first, time_map.last]),
        **term_data(panel),
    }
