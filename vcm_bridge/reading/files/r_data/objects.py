"""R's serialization format, versions 2 and 3, as the manual "R Internals" lays it out.

A file has no index, so functions, environments and byte code must be walked to reach what follows
them. They are never run, and only their kind is kept.
"""

import re
from collections.abc import Generator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vcm_bridge.errors import DataError
from vcm_bridge.limits import SMALLER, require_memory
from vcm_bridge.reading.files.r_data.streams import NA_INTEGER, BinaryStream, TextStream

_SYMBOL, _ENVIRONMENT, _STRING, _BYTE_CODE, _POINTER, _WEAK_REFERENCE = 1, 4, 9, 21, 22, 23
_CHARACTER, _S4, _ALTREP, _NULL, _REFERENCE = 16, 25, 238, 254, 255
_PRIMITIVES, _LISTS = (7, 8), {19: "list", 20: "expression"}
_PAIRS = {2: "pairlist", 3: "function", 5: "promise", 6: "call", 17: "..."}
_VECTORS = {
    10: ("logical", "i4", 1),
    13: ("integer", "i4", 1),
    14: ("numeric", "f8", 1),
    15: ("complex", "f8", 2),
    24: ("raw", "u1", 1),
}
_BY_NAME = (247, 248, 249)  # environments that are stored as a name, such as a package's
_CONSTANTS = {_NULL: "NULL", 251: "name", 252: "NULL"}
_CONSTANTS |= dict.fromkeys((241, 242, 250, 253), "environment")
_CALL_SEEN, _CALL_TO_KEEP, _CALLS_WITH_ATTRIBUTES, _CALLS = 243, 244, (239, 240), (2, 6)
_HAS_ATTRIBUTES, _HAS_TAG, _LATIN_1, _UTF_8 = 1 << 9, 1 << 10, 1 << 14, 1 << 15


@dataclass(eq=False)
class RObject:
    """`values` is an array of numbers, or a list of strings (None for NA) or of objects."""

    kind: str
    values: Any = ()
    attributes: dict[str, "RObject"] = field(default_factory=dict)

    def attribute(self, name: str) -> Any:
        """That attribute's values; none if it is not set."""
        return self.attributes[name].values if name in self.attributes else ()

    @property
    def classes(self) -> list[str]:
        return [*self.attribute("class"), *self.attribute(".S3Class")] or [self.kind]

    @property
    def members(self) -> dict[str, "RObject"]:
        """A list's elements by name."""
        return dict(zip(self.attribute("names"), self.values, strict=False))


# A step of the walk yields the step whose object it needs, and is sent that object.
_Step = Generator[Any, RObject, RObject]


def unserialized(content: bytes) -> RObject:
    """An RDS file's object, or an RData file's objects as a "pairlist"."""
    header = re.match(rb"(?:RD[XAB][23]\r?\n)?([XAB])\r?\n", content)
    if header is None:
        raise ValueError("it does not start as an R file does")
    if header[1] == b"A":
        return _Walk(TextStream(content, header.end())).whole()
    return _Walk(BinaryStream(content, header.end(), ">" if header[1] == b"X" else "<")).whole()


class _Walk:
    """One pass over a stream."""

    def __init__(self, stream: BinaryStream | TextStream) -> None:
        self.stream = stream
        self.seen: list[RObject] = []  # what later references may point to
        version, _, _ = stream.integer(), stream.integer(), stream.integer()
        self.encoding = stream.string(stream.integer()).decode() if version == 3 else "utf-8"

    def whole(self) -> RObject:
        # Our own stack: a model's formula alone may nest deeper than Python lets calls do.
        steps, found = [self.item()], None
        while True:
            try:
                steps.append(steps[-1].send(found))  # type: ignore[arg-type]
                found = None
            except StopIteration as finished:
                steps.pop()
                found = finished.value
                if not steps:
                    return found

    def item(self, flags: int | None = None) -> _Step:
        flags = self.stream.integer() if flags is None else flags
        code = flags & 0xFF
        if code in _CONSTANTS:
            return RObject(_CONSTANTS[code])
        if code == _REFERENCE:
            return self.seen[(flags >> 8 or self.stream.integer()) - 1]
        if code == _SYMBOL:
            return self.remembered(RObject("name", self.strings(1)))
        if code in _BY_NAME:
            self.stream.integer()
            return self.remembered(RObject("environment", self.strings(self.length())))
        if code == _ENVIRONMENT:
            return (yield self.environment())
        if code in _PAIRS:
            return (yield self.pairs(flags))
        if code == _ALTREP:
            found = _expanded((yield self.item()), (yield self.item()))
            return RObject(found.kind, found.values, (yield self.item()).members)
        found = yield from self.body(code)
        if flags & _HAS_ATTRIBUTES:
            found.attributes = (yield self.item()).members
        return found

    def body(self, code: int) -> _Step:
        """An object whose attributes come after it."""
        if code in _VECTORS:
            kind, layout, width = _VECTORS[code]
            return RObject(kind, self.stream.numbers(layout, width * self.length()))
        if code == _CHARACTER:
            return RObject("character", self.strings(self.length()))
        if code in _LISTS:
            elements = []
            for _ in range(self.length()):
                elements.append((yield self.item()))
            return RObject(_LISTS[code], elements)
        if code in (*_PRIMITIVES, _STRING):
            self.stream.string(max(self.stream.integer(), 0))
            return RObject("function" if code in _PRIMITIVES else "char")
        if code == _BYTE_CODE:
            self.stream.integer()
            return (yield self.byte_code())
        if code in (_POINTER, _WEAK_REFERENCE):
            found = self.remembered(RObject("externalptr" if code == _POINTER else "weakref"))
            for _ in range(2 * (code == _POINTER)):
                yield self.item()
            return found
        if code == _S4:
            return RObject("S4")
        raise ValueError(f"R has no kind of object numbered {code}")

    def remembered(self, found: RObject) -> RObject:
        self.seen.append(found)
        return found

    def length(self) -> int:
        if (length := self.stream.integer()) == -1:
            length = (self.stream.integer() << 32) + self.stream.integer() % 2**32
        if length < 0:
            raise ValueError("a vector has a negative length")
        return length

    def strings(self, count: int) -> list[str | None]:
        integer, string = self.stream.integer, self.stream.string
        found: list[str | None] = []
        for _ in range(count):
            flags, length = integer(), integer()
            if flags & 0xFF != _STRING:
                raise ValueError("a character vector holds something else")
            found.append(None if length == -1 else self.decoded(string(length), flags))
        return found

    def decoded(self, text: bytes, flags: int) -> str:
        if text.isascii():
            return text.decode()
        marked = "cp1252" if flags & _LATIN_1 else "utf-8" if flags & _UTF_8 else self.encoding
        for encoding in (marked, "utf-8", "cp1252"):
            with suppress(LookupError, UnicodeError):
                return text.decode(encoding)
        return text.decode("latin-1")

    def environment(self) -> _Step:
        self.stream.integer()
        found = self.remembered(RObject("environment"))
        for _ in range(3):  # its enclosure, frame and hash table
            yield self.item()
        found.attributes = (yield self.item()).members
        return found

    def pairs(self, flags: int) -> _Step:
        """A linked list, as a list with names."""
        names = RObject("character", [])
        found = RObject(_PAIRS[flags & 0xFF], [], {"names": names})
        while flags & 0xFF in _PAIRS:
            if flags & _HAS_ATTRIBUTES:
                found.attributes = (yield self.item()).members | found.attributes
            tag = (yield self.item()) if flags & _HAS_TAG else RObject("NULL")
            names.values.append(tag.values[0] if tag.kind == "name" and tag.values else "")
            found.values.append((yield self.item()))
            flags = self.stream.integer()
        if flags & 0xFF != _NULL:
            found.values.append((yield self.item(flags)))
        return found

    def byte_code(self) -> _Step:
        yield self.item()
        for _ in range(self.stream.integer()):
            code = self.stream.integer()
            yield self.byte_code() if code == _BYTE_CODE else self.compiled_call(code)
        return RObject("bytecode")

    def compiled_call(self, code: int) -> _Step:
        """A constant of byte code. Its calls have a layout of their own, to share their parts."""
        if code == _CALL_TO_KEEP:
            _, code = self.stream.integer(), self.stream.integer()
        if code == _CALL_SEEN:
            self.stream.integer()
        elif code in (*_CALLS, *_CALLS_WITH_ATTRIBUTES):
            for _ in range(1 + (code in _CALLS_WITH_ATTRIBUTES)):
                yield self.item()
            for _ in range(2):
                yield self.compiled_call(self.stream.integer())
        else:
            yield self.item()
        return RObject("call")


def _expanded(about: RObject, state: RObject) -> RObject:
    """A vector that R keeps in a short form: 1:n, a wrapper, or numbers yet to become text."""
    form = about.values[0].values[0]
    if form in ("compact_intseq", "compact_realseq"):
        count, first, step = state.values
        require_memory(16 * count, "A sequence in the R file", SMALLER, DataError)
        values = first + step * np.arange(count)
        whole = form == "compact_intseq"
        return RObject("integer", values.astype("i4")) if whole else RObject("numeric", values)
    if form.startswith("wrap_"):
        return state.values[0]
    if form == "deferred_string":
        numbers, penalty = state.values[0], int(state.values[1].values[0])
        if numbers.kind == "integer":
            texts = [None if v == NA_INTEGER else str(v) for v in numbers.values.tolist()]
            return RObject("character", texts)
        return RObject("character", [_as_character(v, penalty) for v in numbers.values])
    return RObject(form)


def _as_character(value: float, penalty: int) -> str | None:
    """Fifteen digits, in the shorter notation; `penalty` is R's option scipen.

    A whole number keeps every digit, since it may be an id.
    """
    if not np.isfinite(value):
        return None if np.isnan(value) else "Inf" if value > 0 else "-Inf"
    rounded = float(f"{value:.15g}")
    if rounded != value and value.is_integer() and abs(value) < 1e22:
        return f"{value:.0f}"
    fixed = np.format_float_positional(rounded, trim="-")
    scientific = np.format_float_scientific(rounded, trim="-")
    return fixed if len(fixed) <= len(scientific) + penalty else scientific
