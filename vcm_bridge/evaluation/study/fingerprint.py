"""Digests of code and settings, which decide whether a saved result may be reused."""

import hashlib
import inspect
import json
import sys
from collections.abc import Mapping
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

_PRESENTATION = {"api", "cli", "report", "_shipped"}  # these change no number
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


def source_digest(package: Path) -> str:
    """Of the files of a package that can change a number."""
    sources = [*package.rglob("*.py"), *package.rglob("*.R")]
    files = [one for one in sources if one.relative_to(package).parts[0] not in _PRESENTATION]
    return digest(sorted(map(_text_digest, files)))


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
