"""Python values to and from the wire, and the digest that R must reproduce."""

import hashlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from vcm_bridge.errors import OptionError
from vcm_bridge.r.wire import Text, Vector

LARGEST_INTEGER = 2**31 - 1


def encode(value: Any) -> Any:
    """Mappings become named lists, and flat sequences plain vectors, never 1-D arrays."""
    if value is None:
        return None
    if isinstance(value, Mapping):
        return {str(name): encode(item) for name, item in value.items()}
    array = _as_array(value)
    if array is None:
        return [encode(item) for item in value]
    if array.dtype.kind == "O":
        return Text(tuple(array))
    dim = array.shape if array.ndim > 1 else ()
    if array.dtype.kind == "b":
        return Vector("logical", array.astype(np.int32).tobytes("F"), dim)
    if array.dtype.kind != "f" and (np.abs(array.astype(float)) <= LARGEST_INTEGER).all():
        return Vector("integer", array.astype(np.int32).tobytes("F"), dim)
    return Vector("double", array.astype(np.float64, copy=False).tobytes("F"), dim)


def decode(value: Any) -> Any:
    """Numbers become arrays of at least one dimension, and character vectors lists of strings."""
    if isinstance(value, Text):
        return list(value.strings)
    if isinstance(value, Vector):
        flat = np.frombuffer(value.buffer, np.float64 if value.kind == "double" else np.int32)
        array = flat.reshape(value.dim or len(flat), order="F")
        return array.astype(float if value.kind == "double" else bool)
    if isinstance(value, dict):
        return {name: decode(item) for name, item in value.items()}
    return None if value is None else [decode(item) for item in value]


def digest(value: Any) -> str:
    """MD5, which base R has, of every name, shape and number; `digest` of runtime.R is its twin.

    Both sides read arrays row by row from their own copy, whereas arrays travel column by column,
    so a scrambled matrix cannot pass.
    """
    state = hashlib.md5(usedforsecurity=False)
    for piece in _pieces(value):
        state.update(piece)
    return state.hexdigest()


def _pieces(value: Any) -> Iterator[bytes]:
    if value is None:
        return
    if isinstance(value, Mapping):
        yield from _pieces([str(name) for name in value] or None)
        items = list(value.values())
    elif (array := _as_array(value)) is None:
        items = list(value)
    elif array.dtype.kind == "O":
        yield from (string.encode() + b"\0" for string in array)
        return
    else:
        yield np.array(array.shape, dtype="<f8").tobytes()
        yield array.astype("<f8", copy=False).tobytes("C")
        return
    for item in items:
        yield from _pieces(item)


def _as_array(value: Any) -> np.ndarray | None:
    """Numbers, or strings as objects; None for a sequence that R holds as a list."""
    sequence = isinstance(value, list | tuple)
    items = value if sequence else [value]
    if len(items) and all(isinstance(item, str) for item in items):
        if any("\0" in item for item in items):
            raise OptionError("R cannot hold text with a NUL character. Remove it.")
        return np.array([str(item) for item in items], dtype=object)
    if sequence and not all(np.isscalar(item) and not isinstance(item, str) for item in items):
        return None
    array = np.atleast_1d(value)
    if array.dtype.kind not in "biuf":
        raise OptionError(
            f"R cannot be given {value!r}. Use numbers, text, booleans, or lists and dicts of them."
        )
    return array
