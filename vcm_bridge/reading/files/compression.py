"""Unpacking a compressed file, unless its start shows that it is too large."""

import bz2
import gzip
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO

import pyarrow as pa

from vcm_bridge.errors import DataError
from vcm_bridge.limits import SAMPLE_BYTES, SMALLER, require_memory, require_text, require_within

_PACKERS: dict[bytes, Callable[[BinaryIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    # pzstd starts with a frame that readers skip.
    rb"\x28\xb5\x2f\xfd|\x50\x2a\x4d\x18": partial(pa.CompressedInputStream, compression="zstd"),
}
_BLOCK = 1 << 22
# Binary formats store column after column, and those pack unequally. Text packs evenly.
_MOST_BINARY_GROWTH = 8


@contextmanager
def unpacked(path: Path, is_text: Callable[[bytes], bool]) -> Iterator[Path]:
    """The file itself or, if it is compressed, a temporary plain copy.

    `is_text` tells a text file by its first bytes.
    """
    with path.open("rb") as file:
        start = file.read(16)
    opener = next((one for mark, one in _PACKERS.items() if re.match(mark, start)), None)
    if opener is None:
        yield path
        return
    with TemporaryDirectory() as folder:
        plain = Path(folder) / "unpacked"
        try:
            with plain.open("wb") as copy:
                copy.writelines(_checked(_blocks(path, opener), f"{path}, unpacked,", is_text))
        except OSError as error:
            raise DataError(
                f"{path} cannot be unpacked into the temporary folder {Path(folder).parent}: "
                f"{error.strerror}. Make room there, or name another in the variable TMPDIR."
            ) from error
        yield plain


def _blocks(path: Path, opener: Callable[[BinaryIO], Any]) -> Iterator[tuple[bytes, float]]:
    """Each unpacked block, and the share of the packed file that has been read by then."""
    size = path.stat().st_size
    try:
        with path.open("rb") as file, opener(file) as packed:
            while block := packed.read(_BLOCK):
                yield block, file.tell() / size
    except (EOFError, OSError, lzma.LZMAError, zlib.error) as error:
        raise DataError(f"{path} cannot be unpacked ({error}). Save it again.") from error


def _checked(
    blocks: Iterator[tuple[bytes, float]], what: str, is_text: Callable[[bytes], bool]
) -> Iterator[bytes]:
    n_bytes = n_lines = n_cells = 0
    text = False
    for block, share in blocks:
        text = text if n_bytes else is_text(block[:64])
        n_bytes += len(block)
        growth = 1 / share if n_bytes >= SAMPLE_BYTES else 1
        growth = growth if text else min(growth, _MOST_BINARY_GROWTH)
        require_within("bytes", n_bytes, what, SMALLER, growth)
        require_memory(2 * n_bytes * growth, what, SMALLER, DataError)
        if text and n_bytes <= SAMPLE_BYTES:
            n_lines += block.count(b"\n")
            # Commas beside semicolons or tabs are decimal marks.
            n_cells += max(block.count(b";"), block.count(b"\t")) or block.count(b",")
        if text and n_bytes >= SAMPLE_BYTES:
            whole = n_bytes * growth / SAMPLE_BYTES
            require_text(SAMPLE_BYTES, n_lines, n_cells + n_lines, what, whole)
        yield block
