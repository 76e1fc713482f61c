"""Reading TOML specs, so that a wrong key or value is named before any work starts."""

import tomllib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vcm_bridge.checks import checked
from vcm_bridge.errors import OptionError, listing, unknown
from vcm_bridge.resources import shipped

_REQUIRED: Any = object()


@dataclass(frozen=True)
class SpecTable:
    """One table of a spec. `where` names it in messages; relative paths start at `folder`."""

    values: Mapping[str, Any]
    where: str
    folder: Path = Path()

    def only(self, keys: Collection[str]) -> "SpecTable":
        """Refuse any other key."""
        for key in self.values:
            if key not in keys:
                raise self.error(unknown("key", key, keys))
        return self

    def get(self, key: str, kind: Any, default: Any = _REQUIRED) -> Any:
        """The key's value, which must be of that kind; without a default it must be there."""
        if key not in self.values:
            if default is _REQUIRED:
                raise self.error(f"The key {key!r} is missing. Add it.")
            return default
        with self.located():
            return checked(repr(key), self.values[key], kind)

    def list_of(self, key: str, kind: Any, default: Any = _REQUIRED) -> Any:
        """A list of values of that kind; a lone value counts as a list of one."""
        if key not in self.values:
            return self.get(key, list, default)
        value = self.values[key]
        items = value if isinstance(value, list) else [value]
        with self.located():
            return [checked(f"Each item of {key!r}", item, kind) for item in items]

    def table(self, key: str) -> "SpecTable":
        """The table `[key]`, empty if it is absent."""
        return SpecTable(self.get(key, dict, {}), f"{self.where}, [{key}]", self.folder)

    def tables(self, key: str) -> list["SpecTable"]:
        """The tables `[[key]]`."""
        return [
            SpecTable(values, f"{self.where}, [[{key}]] number {number}", self.folder)
            for number, values in enumerate(self.list_of(key, dict, []), start=1)
        ]

    def error(self, message: str) -> OptionError:
        return OptionError(f"In {self.where}: {message}")

    @contextmanager
    def located(self) -> Iterator[None]:
        """Add to an `OptionError` where in the spec it arose."""
        try:
            yield
        except OptionError as error:
            raise self.error(str(error)) from error.__cause__


def find_spec(name: str | Path) -> Path:
    """The user's file, or else the shipped `yeast`, `yeast.toml` or `comparisons/yeast.toml`."""
    path = Path(name).expanduser()
    if path.is_file():
        return path
    specs = {spec.name: spec for spec in sorted(shipped("comparisons").glob("*.toml"))}
    file_name = path.name.removesuffix(".toml") + ".toml"
    if str(path.parent) in (".", "comparisons") and file_name in specs:
        return specs[file_name]
    raise OptionError(f"There is no spec {str(name)!r}. The shipped ones are {listing(specs, 20)}.")


def read_spec(name: str | Path, keys: Collection[str]) -> SpecTable:
    """A spec's top table, which may hold `keys` and `format_version`."""
    path = find_spec(name)
    try:
        values = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise OptionError(f"{path} is not valid TOML in UTF-8: {error}.") from None
    spec = SpecTable(values, path.name, path.parent)
    if (version := spec.get("format_version", int, 1)) != 1:
        raise spec.error(f"format_version is {version}, and this release reads 1. Upgrade it.")
    return spec.only([*keys, "format_version"])
