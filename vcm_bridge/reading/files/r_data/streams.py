"""The numbers and strings of an R file, which holds them in binary or as lines of text."""

import re
import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

NA_INTEGER = -(2**31)
_CUT_SHORT = "the file ends within an object"


class BinaryStream:
    """Big-endian (">"), as R writes by default, or little-endian ("<")."""

    def __init__(self, content: bytes, start: int, order: str) -> None:
        self.content, self.at, self.order = content, start, order
        self._unpack = struct.Struct(order + "i").unpack_from

    def integer(self) -> int:
        self.at += 4
        return int(self._unpack(self.content, self.at - 4)[0])

    def numbers(self, kind: str, count: int) -> NDArray[Any]:
        """`kind` is "i4", "f8" or "u1"."""
        values = np.frombuffer(self.content, self.order + kind, count, self.at)
        self.at += values.nbytes
        return values.astype(kind)

    def string(self, length: int) -> bytes:
        self.at += length
        if length < 0 or self.at > len(self.content):
            raise EOFError(_CUT_SHORT)
        return self.content[self.at - length : self.at]


class TextStream:
    """What `ascii = TRUE` writes: a line for each number or string."""

    def __init__(self, content: bytes, start: int) -> None:
        self._lines = iter(content[start:].splitlines())

    def _line(self) -> bytes:
        if (line := next(self._lines, None)) is None:
            raise EOFError(_CUT_SHORT)
        return line

    def integer(self) -> int:
        return NA_INTEGER if (line := self._line()) == b"NA" else int(line)

    def numbers(self, kind: str, count: int) -> NDArray[Any]:
        """`kind` is "i4", "f8" or "u1"."""
        read = {"i4": self.integer, "f8": self._real, "u1": lambda: int(self._line(), 16)}[kind]
        return np.array([read() for _ in range(count)], dtype=kind)

    def _real(self) -> float:
        text = self._line().decode()
        return np.nan if text == "NA" else float.fromhex(text) if "x" in text else float(text)

    def string(self, length: int) -> bytes:
        return _unescaped(self._line())


def _unescaped(line: bytes) -> bytes:
    """R escapes as C does, question marks too, which Python would keep escaped."""
    line = re.sub(rb"\\(.)", lambda match: b"?" if match[1] == b"?" else match[0], line)
    return line.decode("unicode_escape").encode("latin-1")
