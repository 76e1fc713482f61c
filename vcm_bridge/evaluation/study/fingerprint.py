"""Digests of code and settings, which decide whether a saved result may be reused."""

import ast
import hashlib
import inspect
import json
import sys
from collections.abc import Collection, Iterator, Mapping
from functools import cache, partial
from importlib.metadata import version
from logging import Logger
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import joblib
import numpy as np

import vcm_bridge
from vcm_bridge.methods.protocol import Method, fingerprint_of
from vcm_bridge.methods.python_file import FileObject
from vcm_bridge.r.functions import RFunction

_PRESENTATION = {"api", "cli", "report", "_shipped"}  # these change no number
_SELF_CONTAINED = ("vcm_bridge.estimators.", "vcm_bridge.r.", "vcm_bridge.datasets.")
_LIBRARIES = ("numba", "numpy", "scikit-learn", "scipy")
# Each of SciPy's distributions holds it, and it starts differently in every process.
_GLOBAL_RANDOM_STATE = np.random.mtrand._rand


def digest(*values: object) -> str:
    """A digest of data, functions and objects that is the same in every process."""
    return hashlib.sha256(json.dumps(_describe(values, ())).encode()).hexdigest()[:24]


@cache
def package_digest() -> str:
    """Of this package's numerical code, and of the releases of the libraries under it."""
    sources = source_digest(Path(vcm_bridge.__file__).parent)
    return digest(sources, [version(name) for name in _LIBRARIES])


def code_digest(*parts: object) -> str:
    """As `package_digest`, without the estimators that a method and a generator cannot reach."""
    modules = {getattr(part, "__module__", "") for part in parts if part is not None}
    if all(module.startswith(_SELF_CONTAINED) for module in modules):
        return _code_digest(frozenset(modules))
    return package_digest()  # a user's code may call any method


@cache
def _code_digest(modules: frozenset[str]) -> str:
    sources = source_digest(Path(vcm_bridge.__file__).parent, modules)
    return digest(sources, [version(name) for name in _LIBRARIES])


def source_digest(package: Path, modules: Collection[str] | None = None) -> str:
    """Of a package's files that can change a number; of the estimators, only those that the given
    modules import, directly or not."""
    left_out = _PRESENTATION if modules is None else {*_PRESENTATION, "estimators"}
    sources = [*package.rglob("*.py"), *package.rglob("*.R")]
    files = {one for one in sources if one.relative_to(package).parts[0] not in left_out}
    waiting = list(modules or ())
    while waiting:
        path = package.joinpath(*waiting.pop().split(".")[1:])
        for file in {path.with_suffix(".py"), path / "__init__.py"}.intersection(sources) - files:
            files.add(file)
            waiting += _imports(file)
    return digest(sorted(map(_text_digest, files)))


def _imports(file: Path) -> Iterator[str]:
    """The estimators' modules that the file may import. The package has no relative imports."""
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            home = [node.module or ""] if isinstance(node, ast.ImportFrom) else []
            names = [*home, *(".".join([*home, alias.name]) for alias in node.names)]
            yield from (name for name in names if name.startswith("vcm_bridge.estimators."))


def method_digest(method: Method, versions: Mapping[str, Any]) -> str:
    """Of what a method says that its results depend on, or else of its code and options."""
    own = fingerprint_of(method, versions)
    return digest(method if own is None else own)


def generator_digest(function: object) -> str:
    """Of a generator's code and attributes; or of its class and its own `fingerprint()`."""
    own = getattr(function, "fingerprint", None)
    return digest(type(function), own()) if callable(own) else digest(function)


def _text_digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()


def _describe(value: Any, within: tuple[int, ...]) -> Any:
    """JSON that changes when the value's behaviour may. `within` breaks cycles."""
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if id(value) in within:
        return "..."
    within = (*within, id(value))
    if isinstance(value, set | frozenset):
        return sorted(json.dumps(_describe(item, within)) for item in value)
    return [_describe(part, within) for part in _parts(value)]


def _parts(value: Any) -> list[Any]:
    match value:
        case list() | tuple():
            return list(value)
        case Mapping():
            return sorted(value.items(), key=lambda item: str(item[0]))
        case ModuleType():
            return [value.__name__]
        case FileObject():
            return value.statements()
        case RFunction():
            return value.fingerprint()
        case CodeType():
            return [value.co_code.hex(), value.co_consts, value.co_names]
        case partial():
            return [value.func, value.args, value.keywords]
        case MethodType():
            return [value.__func__, value.__self__]
        case Logger():
            return [value.name]
        case np.random.RandomState() if value is _GLOBAL_RANDOM_STATE:
            return []
        case property():
            return [value.fget]
        case FunctionType():
            return _function_parts(value)
        case type():
            return _class_parts(value)
    if hasattr(value, "__wrapped__"):
        return [value.__wrapped__]
    if hasattr(value, "__dict__") and not hasattr(value, "__array__"):
        return [type(value), vars(value)]
    try:
        return [type(value), joblib.hash(value)]
    except Exception:  # a lock or an open file is no setting
        return [type(value)]


def _function_parts(function: FunctionType) -> list[Any]:
    enclosed = inspect.getclosurevars(function).nonlocals
    parts = [function.__qualname__, function.__defaults__, function.__kwdefaults__, enclosed]
    if file := _module_file(function):
        return [*parts, _text_digest(file)]
    used = _global_names(function.__code__) & function.__globals__.keys()
    return [*parts, function.__code__, {name: function.__globals__[name] for name in used}]


def _class_parts(kind: type) -> list[Any]:
    if file := _module_file(kind):
        return [kind.__qualname__, kind.__bases__, _text_digest(file)]
    if kind.__module__ != "__main__":
        return [kind.__module__, kind.__qualname__]
    members = {
        name: member
        for name, member in vars(kind).items()
        if name in ("__init__", "__post_init__", "__call__") or not name.startswith(("__", "_abc"))
    }
    return [kind.__qualname__, kind.__bases__, members]


def _module_file(value: Any) -> Path | None:
    """The file of an imported module. A script or notebook is judged function by function
    instead, since editing it to ask for more replicates must not discard the old ones."""
    file = getattr(sys.modules.get(value.__module__), "__file__", None) or ""
    found = value.__module__ != "__main__" and file.endswith(".py") and Path(file).is_file()
    return Path(file) if found else None


def _global_names(code: CodeType) -> set[str]:
    inner = (_global_names(const) for const in code.co_consts if isinstance(const, CodeType))
    return set(code.co_names).union(*inner)
