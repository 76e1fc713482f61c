"""From a study's spec to its plan. Everything that can be wrong is found here, before any work."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import combinations, product
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np

from vcm_bridge.checks import Count, NonNegative, Probability, Whole, checked
from vcm_bridge.errors import OptionError, listing, unknown
from vcm_bridge.evaluation.entrants import Entrant, make_entrants, read_entrants
from vcm_bridge.evaluation.scoring import ScoredTimes
from vcm_bridge.evaluation.spec_file import SpecTable, read_spec
from vcm_bridge.evaluation.study.generators import Generator, load_generator
from vcm_bridge.evaluation.study.own_measures import read_own_measures
from vcm_bridge.evaluation.study.plan import Block, Measures, Plan, Scenario, Slope, measure_names
from vcm_bridge.evaluation.study.printed import read_printed
from vcm_bridge.evaluation.study.results import RESERVED_COLUMNS, RESERVED_MEASURES

# A block of scenarios inherits these keys from the top of the spec.
_SHARED: tuple[str, ...]
_SHARED = ("replicates", "against", "bands", "tests", "details", "level", "slopes", "generator")
_SHARED += ("all_bands", "fdr", "loss", "scored_times", "fresh_subjects", "measures")
_SHARED += ("fewer_replicates",)
_BLOCK_KEYS = ("name", "design", "methods", *_SHARED)
_KEYS = (
    "title",
    "aim",
    "notes",
    "seed",
    "methods",
    "oracle",
    "printed",
    "kept_mb",
    "design",
    "scenarios",
    *_SHARED,
)
# Holds any native fit of the shipped designs whole, and some hundreds of draws of 100 curves.
_KEPT_MB = 5.0

Spec = str | PathLike[str] | Mapping[str, Any]


def make_plan(spec: Spec, replicates: int | None = None) -> Plan:
    """The plan for a TOML file or a mapping with the same keys; `replicates` overrides all."""
    checked("replicates", replicates, Count | None)
    top, entrants = _open(spec)
    seed = top.get("seed", Whole, 0)
    shared = {key: top.values[key] for key in _SHARED if key in top.values}
    tables = [table.only(_BLOCK_KEYS) for table in top.tables("scenarios")]
    blocks = []
    for table in tables or [SpecTable({}, top.where)]:
        design = {**top.get("design", dict, {}), **table.get("design", dict, {})}
        merged = SpecTable({**shared, **table.values, "design": design}, table.where, top.folder)
        blocks.append(_block(merged, entrants, top.list_of("against", str, []), replicates))
    measured = {name for block in blocks for name in measure_names(block.measures)}
    for key in measured.intersection(k for block in blocks for k in block.scenarios[0].options):
        raise top.error(f"{key!r} names a column of the results, so it is no design key.")
    labels = Counter(scenario.label for block in blocks for scenario in block.scenarios)
    if repeated := [label for label, count in labels.items() if count > 1]:
        raise top.error(
            f"The scenario {listing(repeated, 1)} appears twice. Remove repeated values from "
            "'design', and give each [[scenarios]] a 'name' of its own."
        )
    return Plan(
        title=top.get("title", str, "Monte Carlo study"),
        aim=top.get("aim", str, ""),
        seed=seed,
        entrants=tuple(entrants),
        oracles=frozenset(_labels(top, "oracle", entrants)),
        blocks=tuple(blocks),
        printed=read_printed(top, blocks),
        notes=tuple(top.list_of("notes", str, [])),
        kept_mb=top.get("kept_mb", NonNegative, _KEPT_MB),
    )


def _open(spec: Spec) -> tuple[SpecTable, list[Entrant]]:
    if isinstance(spec, str | PathLike):
        top = read_spec(Path(spec), _KEYS)
        return top, read_entrants(top, sweeps=True)
    if not isinstance(spec, Mapping):
        raise OptionError(f"A study's spec is a path or a dict, not a {type(spec).__name__}.")
    values = {key: value if key == "methods" else _plain(value) for key, value in spec.items()}
    top = SpecTable(values, "the spec").only(_KEYS)
    with top.located():
        return top, make_entrants(values.get("methods", []), sweeps=True)


def _plain(value: Any) -> Any:
    """The value as TOML would give it: lists for sequences, Python's numbers for NumPy's."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, PathLike):
        return str(value)
    return value.item() if isinstance(value, np.generic) else value


def _block(
    table: SpecTable, everyone: Sequence[Entrant], inherited: list[str], replicates: int | None
) -> Block:
    by_label = {entrant.label: entrant for entrant in everyone}
    labels = _labels(table, "methods", everyone) if "methods" in table.values else list(by_label)
    if not labels:
        raise table.error("'methods' is empty. Name a method, or leave the key out.")
    entrants = tuple(by_label[label] for label in labels)
    is_inherited = table.list_of("against", str, []) == inherited
    against = _labels(table, "against", everyone if is_inherited else entrants)
    count, measures = table.get("replicates", Count, 200), _measures(table)
    functions, measures = read_own_measures(table, measures, RESERVED_MEASURES)
    fewer = table.table("fewer_replicates").only(named := _named(everyone))
    counts = {label: fewer.get(key, Count) for key in fewer.values for label in named[key]}
    grid = _grid(table.table("design"))
    axes = tuple(option for option, values in grid.items() if len(values) > 1)
    name = table.get("name", str, "")
    with table.located():
        generator = load_generator(table.values.get("generator"), table.folder)
        scenarios = tuple(
            _scenario(name, axes, generator, dict(zip(grid, values, strict=True)), measures)
            for values in product(*grid.values())
        )
    return Block(
        name=name,
        axes=axes,
        scenarios=scenarios,
        entrants=entrants,
        pairs=_pairs(labels, [label for label in against if label in labels]),
        replicates=int(replicates or count),
        measures=measures,
        slopes=tuple(_slope(one, grid, measures) for one in table.tables("slopes")),
        fewer_replicates={} if replicates else {k: counts[k] for k in labels if k in counts},
        functions=functions,
    )


def _labels(table: SpecTable, key: str, entrants: Sequence[Entrant]) -> list[str]:
    names, known = table.list_of(key, str, []), _named(entrants)
    for name in names:
        if name not in known:
            raise table.error(unknown(f"label in {key!r}:", name, known))
    return list(dict.fromkeys(label for name in names for label in known[name]))


def _named(entrants: Sequence[Entrant]) -> dict[str, list[str]]:
    """The labels for which each name stands: a swept method's stands for all its settings."""
    sweeps = {one.sweep for one in entrants if one.sweep}
    named = {name: [one.label for one in entrants if one.sweep == name] for name in sorted(sweeps)}
    return named | {one.label: [one.label] for one in entrants}


def _pairs(labels: list[str], against: list[str]) -> tuple[tuple[str, str], ...]:
    """Every other method with each reference; without references, each with all before it."""
    if not against:
        return tuple((later, earlier) for earlier, later in combinations(labels, 2))
    return tuple((label, one) for one in against for label in labels if label != one)


def _measures(table: SpecTable) -> Measures:
    bands, tests, details = (
        tuple(dict.fromkeys(table.list_of(key, str, []))) for key in ("bands", "tests", "details")
    )
    return Measures(
        bands,
        tests,
        details,
        level=table.get("level", Probability, 0.95),
        all_bands=table.get("all_bands", bool, False),
        fdr=table.get("fdr", Probability, None),
        loss=table.get("loss", Literal["raw", "covariates", "standardised"], "raw"),
        scored_times=table.get("scored_times", ScoredTimes, "observed"),
        fresh_subjects=table.get("fresh_subjects", bool, True),
    )


def _grid(design: SpecTable) -> dict[str, list[Any]]:
    grid = {key: design.list_of(key, int | float | str | bool) for key in design.values}
    for key, values in grid.items():
        if not values:
            raise design.error(f"{key!r} is an empty list. Give it a value.")
        if key in RESERVED_COLUMNS:
            raise design.error(f"{key!r} names a column of the results, so it is no design key.")
    return grid


def _scenario(
    name: str,
    axes: Sequence[str],
    generator: Generator,
    options: dict[str, Any],
    measures: Measures,
) -> Scenario:
    terms, curves = generator.trial(options)
    for key, asked in (("bands", measures.bands), ("tests", measures.tests)):
        for term in asked:
            if term not in terms:
                raise OptionError(unknown(f"term in {key!r}:", term, terms))
    point = ", ".join(f"{axis}={options[axis]}" for axis in axes)
    label = ": ".join(filter(None, [name, point])) or "design"
    return Scenario(label, generator, options, curves)


def _slope(table: SpecTable, grid: Mapping[str, list[Any]], measures: Measures) -> Slope:
    table.only(("measure", "option", "theory"))
    measure, option = table.get("measure", str, "ise"), table.get("option", str)
    if measure not in measure_names(measures):
        raise table.error(unknown("'measure'", measure, measure_names(measures)))
    values = grid.get(option, [])
    if len(values) < 2 or not all(type(value) in (int, float) and value > 0 for value in values):
        raise table.error(
            f"The 'option' of a slope must be a design key with two or more positive numbers, "
            f"and {option!r} is not."
        )
    return Slope(measure, option, table.get("theory", float, None))
