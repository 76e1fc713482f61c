"""What travels between Python and an R worker, without NumPy: a worker loads one BLAS, R's."""

from typing import Any, Literal, NamedTuple


class Vector(NamedTuple):
    """An R vector, matrix or array. Numbers are native doubles or 32-bit integers, column-major."""

    kind: Literal["double", "integer", "logical"]
    buffer: bytes
    dim: tuple[int, ...]  # empty for a plain vector


class Text(NamedTuple):
    """An R character vector; None is NA."""

    strings: tuple[str | None, ...]


class Request(NamedTuple):
    """Run `entry` of runtime.R. Arguments nest None, `Vector`, `Text`, lists and dicts."""

    entry: str
    arguments: dict[str, Any]
    threads: int
