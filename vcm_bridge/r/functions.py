"""Generators and measures named as "file.R:function". Their R half is functions.R."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator

from vcm_bridge.arrays import Array
from vcm_bridge.errors import OptionError, VcmWarning, listing, unknown
from vcm_bridge.panel.panel import Panel
from vcm_bridge.r.calling import run_entry
from vcm_bridge.r.method import r_data
from vcm_bridge.r.result import json_ready
from vcm_bridge.r.script_files import script_files, text_digest
from vcm_bridge.results.fit import Fit
from vcm_bridge.results.posterior import INCLUSION

# The true curves are interpolated between these, by cubics that do not ripple beside a jump.
_TRUE_TIMES = np.arange(2001) / 2000
_GENERATED = ("data", "curves", "parameters", "family", "reading")
_ROLES = {"subject": "subject", "time": "time", "response": "y"}


def is_r_function(name: str) -> bool:
    """Whether the name is "file.R:function", or lacks only the part after the file."""
    return re.search(r"\.[Rr](:[^:/\\]*)?$", name) is not None


@dataclass(frozen=True)
class RFunction:
    """A function of an R file, which runs in the worker of that file."""

    script: Path
    name: str
    arguments: Mapping[str, Any]  # each with its default, or None if that is no single value

    @classmethod
    def read(cls, asked: str, folder: Path = Path()) -> Self:
        file, colon, name = asked.rpartition(":")
        if not colon or not name or not file.lower().endswith(".r"):
            raise OptionError("Add the name of the function, as in 'file.R:name'.")
        if not (script := (folder / Path(file).expanduser()).resolve()).is_file():
            raise OptionError(f"There is no R file {str(script)!r}.")
        arguments = json_ready(run_entry("describe", script, {}, name=name).value) or {}
        if not arguments:
            raise OptionError(f"{name} takes no argument. It is given a seed, or a fit.")
        return cls(script, name, arguments)

    @property
    def __name__(self) -> str:
        return self.name

    def fingerprint(self) -> list[Any]:
        """What its results depend on. The file's place is no part of that."""
        return [self.name, *map(text_digest, script_files(self.script))]

    def _run(self, entry: str, inputs: dict[str, Any], seed: int) -> Any:
        reply = run_entry(entry, self.script, inputs, seed=seed, name=self.name)
        for message in reply.warnings:
            warnings.warn(f"{self.name}: {message}", VcmWarning, stacklevel=2)
        return reply.value


@dataclass(frozen=True)
class RGenerator(RFunction):
    """From a seed and a design's options to a panel with its truth."""

    method_options: Mapping[str, Any] = field(default_factory=dict)  # for an argument `options`

    @property
    def design(self) -> dict[str, Any]:
        """The arguments after the seed."""
        return {k: v for k, v in list(self.arguments.items())[1:] if k not in ("options", "...")}

    def fingerprint(self) -> list[Any]:
        return [*super().fingerprint(), self.method_options]

    def __call__(self, seed: int, **design: Any) -> Panel:
        for key in design.keys() - self.design.keys():
            if "..." not in self.arguments:  # R would match it to a longer name
                raise OptionError(unknown("design key", key, self.design))
        inputs = {"seed": seed, "design": design, "options": self.method_options}
        found = self._run("generate", {**inputs, "times": _TRUE_TIMES}, seed)
        given = found["given"]
        if others := [name for name in given if name not in _GENERATED]:
            warnings.warn(
                f"{self.name} returned {listing(others)}, which is not used. True values belong in "
                "the named list `parameters`.",
                VcmWarning,
                stacklevel=2,
            )
        panel = _panel(given, found["factors"] or {})
        for term in found["terms"]:
            panel.position(term)
        if not isinstance(parameters := given["parameters"] or {}, dict) or "" in parameters:
            raise OptionError(f"Each of the parameters of {self.name} needs a name.")
        terms = tuple(k for k, used in zip(found["terms"], found["used"], strict=True) if used)
        truth = _Truth(PchipInterpolator(_TRUE_TIMES, given["curves"]), terms, parameters)
        return replace(panel, truth=truth)


@dataclass(frozen=True)
class RMeasure(RFunction):
    """From a fit, as a list of plain arrays, to a number or to several named ones."""

    def __call__(self, fit: Fit, fresh: Panel | None = None) -> object:
        panel = fit.panel
        times = np.linspace(panel.time.min(), panel.time.max(), 101)
        truth = panel.truth(times).reindex(columns=list(fit.terms), fill_value=0.0)  # type: ignore[misc]
        drawn = {} if fit.posterior is None else fit.posterior.drawn.parameters
        plain = {
            "terms": fit.terms,
            "times": times,
            "curves": fit.curves(times).to_numpy(),
            "truth": truth.to_numpy(float),
            "declared": fit.declared,
            "inclusion": fit.statistics.get(INCLUSION),
            "parameters": {k: _draws_last(v) for k, v in drawn.items()},
            "true_parameters": getattr(panel.truth, "parameters", {}),
            "details": {k: v for k, v in fit.details.items() if isinstance(v, int | float | str)},
            "data": _predicted(fit, panel),
        }
        more: dict[str, Any] = {} if fresh is None else {"fresh": _predicted(fit, fresh)}
        if "draws" in self.arguments:
            more["draws"] = None if fit.posterior is None else _draws_last(fit.draws(times))
        value = self._run("measure", {"fit": plain, "more": more}, int(panel.digest[:7], 16))
        if isinstance(value, dict):
            return {name: _number(one) for name, one in value.items()}
        return _number(value)


@dataclass(frozen=True, eq=False)
class _Truth:
    curves: PchipInterpolator
    terms: tuple[str, ...]
    parameters: Mapping[str, Any]

    def __call__(self, times: Array) -> pd.DataFrame:
        index = pd.Index(np.asarray(times, dtype=float), name="time")
        return pd.DataFrame(self.curves(index.to_numpy()), index, list(self.terms))


def _panel(given: Mapping[str, Any], factors: Mapping[str, list[str]]) -> Panel:
    frame = pd.DataFrame(given["data"] or {})
    if missing := [name for name in _ROLES.values() if name not in frame]:
        raise OptionError(f"The generator's data lack the column {listing(missing)}. Add it.")
    for name, levels in factors.items():
        frame[name] = pd.Categorical(frame[name], levels)
    reading = json_ready(given.get("reading")) or {}
    if given.get("family") is not None:
        reading["family"] = json_ready(given["family"])
    return Panel.from_frame(frame, **{**_ROLES, "time_range": (0, 1), **reading})


def _predicted(fit: Fit, panel: Panel) -> dict[str, Any]:
    """The `data` of `fit_vcm`, with the prediction of each visit."""
    return {**r_data(panel), "prediction": fit.predict(panel)[panel.rows]}


def _draws_last(values: Array) -> Array:
    return np.moveaxis(values, (0, 1), (-1, -2))


def _number(value: Any) -> object:
    return value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
