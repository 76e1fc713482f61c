"""Opening a study's folder again, whichever release wrote it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from itertools import groupby
from os import PathLike
from pathlib import Path
from typing import Any, NoReturn

import pandas as pd

from vcm_bridge.errors import DataError, MethodUnavailableError
from vcm_bridge.evaluation.entrants import Entrant
from vcm_bridge.evaluation.study.curve_errors import CURVE_ERRORS
from vcm_bridge.evaluation.study.generators import Generator
from vcm_bridge.evaluation.study.plan import Block, Measures, Plan, Scenario, Slope
from vcm_bridge.evaluation.study.results import BANDS, with_settings
from vcm_bridge.evaluation.study.summaries import CONTRASTS, SLOPES
from vcm_bridge.report.folder import MANIFEST, read_current_manifest, read_manifest
from vcm_bridge.report.text import read_csv

# Each table's columns of text, in which "NA" or "007" must not be read as a number.
TABLES = {
    "replicates": ("scenario", "method", "status", "message", "warnings"),
    "summary": ("scenario", "method", "measure"),
    "contrasts": ("scenario", "method", "against", "measure"),
    "slopes": ("block", "held", "method", "measure", "option"),
    "bands": ("scenario", "method", "term"),
    "curve_errors": ("scenario", "method", "curve"),
}
_PROVENANCE = ("versions", "code", "checkpoints", "reused_fits", "unused_checkpoints")


def load_study(path: str | PathLike[str]) -> dict[str, Any]:
    """The fields of the `StudyResults` that were saved there. No code of the user's is run."""
    folder = Path(path).expanduser()
    if (folder / "checkpoints").is_dir() and not (folder / MANIFEST).exists():
        raise DataError(f"The study in {folder} has not finished. Run it again, and it goes on.")
    manifest = read_current_manifest(folder)
    if "scenarios" not in manifest:
        raise DataError(f"{folder} holds no study. Comparison.load opens comparisons and fits.")
    try:
        tables = _read_tables(folder, manifest)
        provenance = {key: manifest[key] for key in _PROVENANCE}
        provenance["resolved"] = manifest.get("resolved", {})
        plan = _plan(manifest, tables)
        for name in ("replicates", "summary", "contrasts"):
            tables[name] = with_settings(plan, tables[name])
        return {"plan": plan, **tables, "provenance": provenance}
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise DataError(f"{folder} is damaged or incomplete: {error}. Run it again.") from None


def would_replace(folder: Path, provenance: Mapping[str, Any]) -> bool:
    """Whether the folder holds results that a study with this provenance does not reproduce.

    They came from other code, or from a method or design that has changed under the same label.
    """
    try:
        earlier = read_manifest(folder)
    except DataError:
        return False
    return earlier.get("code") != provenance["code"] or any(
        provenance["checkpoints"].get(scenario, {}).get(label, key) != key
        for scenario, keys in earlier.get("checkpoints", {}).items()
        for label, key in keys.items()
    )


def _read_tables(folder: Path, manifest: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
    """A table without rows was not written."""
    tables = {
        name: read_csv(folder / f"{name}.csv", texts)
        for name, texts in TABLES.items()
        if f"{name}.csv" in manifest["files"]
    }
    keys = ["scenario", *_options(tables["replicates"])]
    tables.setdefault("contrasts", pd.DataFrame(columns=[*keys, *CONTRASTS]))
    tables.setdefault("slopes", pd.DataFrame(columns=SLOPES))
    tables.setdefault("bands", pd.DataFrame(columns=BANDS))
    tables.setdefault("curve_errors", pd.DataFrame(columns=["scenario", *CURVE_ERRORS]))
    designs = {one["scenario"]: one["design"] for one in manifest["scenarios"]}
    for option in keys[1:]:
        values = {label: design.get(option) for label, design in designs.items()}
        # The manifest tells the text "01" from a number, but holds infinity as text.
        if any(isinstance(value, str) and value != "inf" for value in values.values()):
            for table in (tables[name] for name in ("replicates", "summary", "contrasts")):
                table[option] = table["scenario"].map(values)
    rows = tables["replicates"].groupby("scenario").size()
    for one in manifest["scenarios"]:
        expected = sum(_counts(manifest, one).values())
        if rows.get(one["scenario"]) != expected:
            raise ValueError(f"replicates.csv should have {expected} rows for {one['scenario']!r}")
    return tables


def _counts(manifest: Mapping[str, Any], stored: Mapping[str, Any]) -> dict[str, int]:
    """Each row's number of replicates in a scenario. The first releases had one for all."""
    labels = manifest["checkpoints"][stored["scenario"]]
    return dict(stored.get("replicates_by_method", dict.fromkeys(labels, stored["replicates"])))


def _options(replicates: pd.DataFrame) -> list[str]:
    return list(replicates.loc[:, :"replicate"].columns[1:-1])


@dataclass(frozen=True)
class _StoredMethod:
    name: str
    stored: Mapping[str, Any]

    def settings(self) -> Mapping[str, Any]:
        return self.stored

    def fit(self, *_: Any, **__: Any) -> NoReturn:
        raise MethodUnavailableError("A study's folder holds results. Run its spec to fit again.")


@dataclass(frozen=True, kw_only=True)
class _StoredGenerator(Generator):
    stored_name: str
    design: Mapping[str, Any]

    @property
    def name(self) -> str:
        return self.stored_name

    @property
    def defaults(self) -> dict[str, Any]:
        return dict(self.design)


def _plan(manifest: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> Plan:
    """As much of the plan as describes the results. Blocks are read off the scenarios' labels."""
    entrants = {
        one["label"]: Entrant(
            one["label"],
            _StoredMethod(one["label"], one["settings"]),
            one["method"],
            one["options"],
            sweep=one.get("sweep", ""),
            setting=one.get("setting", {}),
        )
        for one in manifest["methods"]
    }
    options = _options(tables["replicates"])

    def shared(one: Mapping[str, Any]) -> tuple[Any, ...]:
        labels = tuple(manifest["checkpoints"][one["scenario"]])
        return *_name_and_axes(one), labels, one["replicates"], _measures(one)

    blocks = []
    for (name, axes, _, count, measures), group in groupby(manifest["scenarios"], shared):
        stored = list(group)
        scenarios = tuple(_scenario(one, options) for one in stored)
        counts = {k: n for one in stored for k, n in _counts(manifest, one).items()}
        paired = tables["contrasts"][tables["contrasts"]["scenario"] == scenarios[0].label]
        pairs = dict.fromkeys(zip(paired["method"], paired["against"], strict=True))
        sloped = tables["slopes"][tables["slopes"]["block"] == name]
        slopes = dict.fromkeys(
            Slope(row.measure, row.option, None if pd.isna(row.theory) else row.theory)
            for row in sloped.itertuples()
            if row.option in axes
        )
        own = tuple(entrants[label] for label in counts)
        fewer = {label: n for label, n in counts.items() if n < count}
        blocks.append(
            Block(name, axes, scenarios, own, tuple(pairs), count, measures, tuple(slopes), fewer)
        )
    summary, printed = tables["summary"], None
    if "printed" in summary:
        printed = summary[["scenario", "method", "measure", "printed"]].dropna()
    return Plan(
        title=manifest["title"],
        aim=manifest["aim"],
        seed=manifest["seed"],
        entrants=tuple(entrants.values()),
        oracles=frozenset(one["label"] for one in manifest["methods"] if one["oracle"]),
        blocks=tuple(blocks),
        printed=printed,
        notes=tuple(manifest.get("notes", ())),
        kept_mb=manifest.get("kept_mb", 0.0),
        alternatives={
            one["label"]: (one["run_of"], one["estimate"])
            for one in manifest["methods"]
            if "run_of" in one
        },
    )


def _name_and_axes(stored: Mapping[str, Any]) -> tuple[str, tuple[str, ...]]:
    """Of a label such as "large: n_subjects=50, times=random"."""
    rest, axes = stored["scenario"], list[str]()
    endings = {f"(^|: |, ){re.escape(f'{k}={v}')}$": k for k, v in stored["design"].items()}
    while found := next(filter(None, (re.search(ending, rest) for ending in endings)), None):
        axes.insert(0, endings.pop(found.re.pattern))
        rest = rest[: found.start()]
        if found[1] != ", ":
            break
    return "" if rest == "design" and not axes else rest, tuple(axes)


def _measures(stored: Mapping[str, Any]) -> Measures:
    given = {"scored_times": "all", "fresh_subjects": False}  # as the first releases had them
    given |= {one.name: stored[one.name] for one in fields(Measures) if one.name in stored}
    return Measures(**{k: tuple(v) if isinstance(v, list) else v for k, v in given.items()})  # type: ignore[arg-type]


def _scenario(stored: Mapping[str, Any], options: list[str]) -> Scenario:
    design = stored["design"]
    generator = _StoredGenerator(stored_name=stored["generator"], design=design)
    return Scenario(stored["scenario"], generator, {k: design[k] for k in options if k in design})
