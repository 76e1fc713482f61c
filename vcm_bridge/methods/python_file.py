"""Functions and classes named as "file.py:name". They carry the text, so a worker needs no copy."""

import ast
import hashlib
import inspect
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, Self

from vcm_bridge.methods import protocol
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.fit import Fit


def is_python_file(name: str) -> bool:
    """Whether the name is "file.py:name", or lacks only the part after the file."""
    return re.search(r"\.py(:[^:/\\]*)?$", name) is not None


@dataclass(frozen=True)
class FileObject:
    """A function or class of a Python file. Calling it calls that."""

    source: str
    __name__: str

    @classmethod
    def read(cls, asked: str, folder: Path = Path()) -> Self:
        """Run the file, and raise whatever keeps it from giving something that can be called."""
        if asked.endswith((".py", ":")):
            raise ValueError("Add the name of the class or function, as in 'file.py:name'.")
        file, _, name = asked.rpartition(":")
        source = (folder / Path(file).expanduser()).read_text(encoding="utf-8-sig")
        if not callable(getattr(_module(source), name, None)):
            raise ValueError(f"The file defines no class or function {name!r}.")
        return cls(source, name)

    def statements(self) -> list[str]:
        """Its name, and the file less the definitions, imports and constants that it never uses.

        So a measure can be added to the file of a method or generator without changing those.
        """
        body, used = ast.parse(self.source).body, {self.__name__}
        while True:
            kept = [one for one in body if not _defined(one) or _defined(one) & used]
            named = {n.id for one in kept for n in ast.walk(one) if isinstance(n, ast.Name)}
            if named <= used:
                by_text = used & {"eval", "exec", "globals"}  # these can reach any name
                return [self.__name__, *map(ast.dump, body if by_text else kept)]
            used |= named

    @property
    def __signature__(self) -> inspect.Signature:
        return inspect.signature(getattr(_module(self.source), self.__name__))

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return getattr(_module(self.source), self.__name__)(*arguments, **options)


@dataclass(frozen=True)
class FileMethod:
    """A method of a Python file, built anew wherever it is used. It has that method's parts."""

    factory: FileObject
    options: Mapping[str, Any]
    name: str

    def fit(self, panel: Panel, *, seed: int = 0) -> Fit:
        return self._built().fit(panel, seed=seed)

    def option_names(self) -> list[str]:
        return list(inspect.signature(self.factory).parameters)

    def settings(self) -> dict[str, Any]:
        parameters = inspect.signature(self.factory).parameters.values()
        defaults = {one.name: one.default for one in parameters if one.default is not one.empty}
        return protocol.settings_of(self._built()) or defaults | dict(self.options)

    def fingerprint(self, versions: Mapping[str, Any]) -> object:
        own = protocol.fingerprint_of(self._built(), versions)
        return [self.factory, self.options] if own is None else own

    def __getattr__(self, part: str) -> Any:
        if part.startswith("_") or "factory" not in vars(self):  # pickle asks an empty object
            raise AttributeError(part)
        return getattr(self._built(), part)

    def _built(self) -> protocol.Method:
        return self.factory(**self.options)


def _defined(statement: ast.stmt) -> set[str]:
    """The names that a statement defines; none if it may do more than that."""
    match statement:
        case ast.FunctionDef(decorator_list=[]) | ast.ClassDef():
            return {statement.name}
        case ast.Import(names) | ast.ImportFrom(names=names) if names[0].name != "*":
            return {one.asname or one.name.partition(".")[0] for one in names}
        case ast.Assign([ast.Name(name)], value):
            return set() if any(isinstance(n, ast.Call) for n in ast.walk(value)) else {name}
    return set()


@cache
def _module(source: str) -> ModuleType:
    module = ModuleType(f"vcm_file_{hashlib.sha256(source.encode()).hexdigest()[:24]}")
    sys.modules[module.__name__] = module  # dataclasses and pickle look a class's module up
    exec(compile(source, "<your file>", "exec"), vars(module))
    return module
