"""A comparison declared in a TOML file."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from vcm_bridge.checks import Whole, kinds_of
from vcm_bridge.errors import unknown
from vcm_bridge.evaluation.compare.claims import Claim
from vcm_bridge.evaluation.compare.settings import DEFAULT_METHODS, Settings
from vcm_bridge.evaluation.entrants import read_entrants, split_all
from vcm_bridge.evaluation.spec_file import SpecTable, read_spec
from vcm_bridge.methods.registry import REFERENCE, known_methods

_SCALARS = ("level", "kind", "fdr", "repeats", "forecast", "curves_only")
_OTHERS = ("title", "seed", "notes", "data", "methods", "terms", "folds", "claims", "unpenalized")


@dataclass(frozen=True)
class ComparisonSpec:
    """Paths in `source` and `data_options` start at `folder`. The user may give the source."""

    settings: Settings
    source: str | None
    data_options: dict[str, Any]
    folder: Path


def read_comparison(name: str | Path) -> ComparisonSpec:
    """Read the user's file, or a shipped spec by its name."""
    spec = read_spec(name, (*_SCALARS, *_OTHERS))
    named, everything = split_all(spec.list_of("methods", str | dict, DEFAULT_METHODS))
    listed = replace(spec, values={"methods": named})
    entrants = read_entrants(listed, optional=True) if named or not everything else []
    labels = [*(one.label for one in entrants), *(known_methods() if everything else [REFERENCE])]
    folds = spec.get("folds", int | str, 5)
    values = {key: spec.values[key] for key in _SCALARS if key in spec.values}
    values |= {
        "title": spec.get("title", str, ""),
        "seed": spec.get("seed", Whole, 0),
        "terms": spec.list_of("terms", str, None),
        "notes": spec.list_of("notes", str, ()),
        "unpenalized": spec.list_of("unpenalized", str, ()),
        "all_methods": everything,
        "default_methods": "methods" not in spec.values,
        "folds": spec.folder / folds if isinstance(folds, str) else folds,
        "claims": [_claim(table, labels) for table in spec.tables("claims")],
    }
    with spec.located():
        settings = Settings(entrants=entrants, **values)
    data = spec.table("data")
    options = {key: value for key, value in data.values.items() if key != "source"}
    return ComparisonSpec(settings, data.get("source", str, None), options, spec.folder)


def _claim(table: SpecTable, labels: list[str]) -> Claim:
    table.only(kinds_of(Claim))
    names = {key: table.get(key, str) for key in ("term", "curve", "band")}
    for key in ("curve", "band"):
        if names[key] not in labels:
            raise table.error(unknown(f"method under {key!r}:", names[key], labels))
    with table.located():
        return Claim(**table.values)
