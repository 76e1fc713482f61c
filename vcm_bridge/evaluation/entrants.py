"""The methods of a comparison or a study, each under its label."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from vcm_bridge.errors import OptionError, listing
from vcm_bridge.evaluation.spec_file import SpecTable
from vcm_bridge.evaluation.sweeps import axes_of, setting_text, settings
from vcm_bridge.methods.protocol import Method, settings_of
from vcm_bridge.methods.registry import MethodLike, is_script, make_method

# A method, a pair (method, options), or a table with the keys `method`, `label` and `options`.
Entry = MethodLike | tuple[MethodLike, Mapping[str, Any]] | Mapping[str, Any]
Entries = str | Iterable["Entry | Entrant"] | Mapping[str, Entry]


@dataclass(frozen=True)
class Entrant:
    """A method under its label, with the name or path and the options that ask for it again."""

    label: str
    method: Method
    source: str
    options: Mapping[str, Any]
    by_name: bool = True  # whether `source` is a name or path, and not the class of an object
    optional: bool = False  # as one of "all", or by a spec: it is left out if it cannot run
    sweep: str = ""  # the label that it shares with the method's other settings
    setting: Mapping[str, Any] = field(default_factory=dict)  # its values of the swept options


def make_entrants(methods: Entries, *, sweeps: bool = False) -> list[Entrant]:
    """Entrants from a list of entries, or from a mapping of labels to entries.

    With `sweeps`, an entry gives an entrant for each setting of the options that it crosses.
    """
    labelled: list[tuple[Any, str | None]]
    if isinstance(methods, Mapping):
        labelled = [(entry, str(label)) for label, entry in methods.items()]
    elif isinstance(methods, str) or not isinstance(methods, Iterable):
        labelled = [(methods, None)]
    else:
        labelled = [(entry, None) for entry in methods]
    entrants = [one for entry, label in labelled for one in _entrants(entry, label, sweeps)]
    if not entrants:
        raise OptionError("Name at least one method, such as 'joint'.")
    counts = Counter(entrant.label for entrant in entrants)
    if repeated := [label for label, count in counts.items() if count > 1]:
        raise OptionError(
            f"{listing(repeated)} appears more than once. Give each use a label of its own: "
            "{'A': method, 'B': method} in Python, --methods A=method,B=method on the command "
            "line, or the key `label` in a spec."
        )
    return entrants


def read_entrants(
    spec: SpecTable, *, optional: bool = False, sweeps: bool = False
) -> list[Entrant]:
    """A spec's `methods`: names, or tables. `optional` allows the key of that name in those."""
    entrants: list[Entrant] = []
    keys = ("method", "label", "options", *("optional",) * optional, *("sweep",) * sweeps)
    for number, entry in enumerate(spec.list_of("methods", str | dict), start=1):
        values = {"method": entry} if isinstance(entry, str) else entry
        table = SpecTable(values, f"{spec.where}, method {number}").only(keys)
        name, options = table.get("method", str), table.get("options", dict, {})
        source = str(spec.folder / Path(name).expanduser()) if is_script(name) else name
        label, sweep = table.get("label", str, None), table.get("sweep", dict, {})
        with table.located():
            found = (
                _crossed(source, options, label, sweep)
                if sweeps
                else [_entrant(source, options, label)]
            )
        entrants += (replace(one, optional=table.get("optional", bool, False)) for one in found)
    return make_entrants(entrants)


def _entrants(entry: Any, label: str | None, sweeps: bool) -> list[Entrant]:
    if isinstance(entry, Entrant):
        return [entry]
    sweep: Mapping[str, Any] = {}
    if isinstance(entry, Mapping):
        keys = ("method", "label", "options", *("sweep",) * sweeps)
        table = SpecTable(entry, "the list of methods").only(keys)
        label, sweep = label or table.get("label", str, None), table.get("sweep", dict, {})
        entry = entry.get("method"), table.get("options", dict, {})
    is_pair = isinstance(entry, tuple) and len(entry) == 2 and isinstance(entry[1], Mapping)
    asked, options = entry if is_pair else (entry, {})
    return _crossed(asked, options, label, sweep) if sweeps else [_entrant(asked, options, label)]


def _crossed(
    asked: MethodLike, options: Mapping[str, Any], label: str | None, sweep: Mapping[str, Any]
) -> list[Entrant]:
    axes, entrants = axes_of(asked, options, sweep), []
    for setting in settings(axes):
        one = _entrant(asked, {**options, **setting}, label)
        if varied := {name: value for name, value in setting.items() if len(axes[name]) > 1}:
            own = f"{one.label} ({setting_text(varied)})"
            one = replace(one, label=own, sweep=one.label, setting=varied)
        entrants.append(one)
    return entrants


def _entrant(asked: MethodLike, options: Mapping[str, Any], label: str | None) -> Entrant:
    method = make_method(asked, options)
    if label is not None and not label.strip():
        raise OptionError(f"The label of {method.name} is empty. Name it, or leave the label out.")
    if isinstance(asked, str | PathLike):
        source = fspath(asked)
        own = method.name if is_script(source) else source
        return Entrant(label or own, method, source, dict(options))
    kind = type(method)
    source = f"{kind.__module__}.{kind.__qualname__}"
    return Entrant(label or method.name, method, source, settings_of(method), by_name=False)


def with_option(entrant: Entrant, name: str, value: Any) -> Entrant:
    """The entrant with one more option set."""
    options = {**entrant.options, name: value}
    if entrant.by_name:
        return replace(entrant, method=make_method(entrant.source, options), options=options)
    return replace(entrant, method=make_method(entrant.method, {name: value}), options=options)


def split_all(methods: Any) -> tuple[Any, bool]:
    """The entries other than the word "all", and whether that was among them."""
    if isinstance(methods, Mapping) or not isinstance(methods, Iterable):
        return methods, False
    entries = [methods] if isinstance(methods, str) else list(methods)
    others = [entry for entry in entries if not (isinstance(entry, str) and entry == "all")]
    return others, len(others) < len(entries)
