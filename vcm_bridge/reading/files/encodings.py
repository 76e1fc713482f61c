"""Finding a text file's encoding."""

import codecs
import re
import warnings
from collections.abc import Iterable
from pathlib import Path

from vcm_bridge.errors import DataError, OptionError, VcmWarning

_MARKS = {  # UTF-32's mark begins with UTF-16's, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 932, 936, 949, 950)]
_HEAD_BYTES = 1 << 22


def find_encoding(
    path: Path, origin: str, given: str | None, names: Iterable[str]
) -> tuple[str, tuple[str, ...]]:
    """The encoding, and a note if it is a guess. `names` are columns that the user expects."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding, ()
    if given:
        try:
            "a".encode(given)  # fails for codecs that are not for text, too
        except (LookupError, ValueError):
            raise OptionError(f"Unknown encoding {given!r}. Try utf-8 or cp1252.") from None
        return given, ()
    if b"\0" in head[:1000]:
        return _without_mark(head[:1000], origin), ()
    if (sample := _first_beyond_utf8(path)) is None:
        return "utf-8", ()
    telling = [name.casefold() for name in names if not name.isascii()]
    for page in [*_CODE_PAGES, "mac_roman"] if telling else []:
        text = head.decode(page, errors="replace").casefold()
        if all(name in text for name in telling):
            return page, ()
    if not head.decode(errors="ignore").isascii():
        raise DataError(
            f"{origin} looks partly like UTF-8, but {sample!r} is not. Retype that cell, or, if "
            "the file is in a code page such as cp932, set the option encoding."
        )
    # Digits are the same in every code page, so a wrong guess garbles labels and no number.
    page = "cp1252" if "\ufffd" not in head.decode("cp1252", errors="replace") else "latin-1"
    note = (
        f"{origin} is not UTF-8, and was read as {page} (Western European), which gives "
        f"{sample.decode(page, errors='replace')!r}. If that is garbled, set the option encoding."
    )
    warnings.warn(note, VcmWarning, stacklevel=2)
    return page, (note,)


def _without_mark(head: bytes, origin: str) -> str:
    """In UTF-16, every other byte of a digit or a separator is zero."""
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > max(len(head) / 10, 10 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    raise DataError(
        f"{origin} has a NUL character at byte {head.index(0)}, so it is not plain text; nor is "
        "it Excel, Parquet, RDS, RData, Stata, SPSS or SAS. Export it in one of those formats."
    )


def _first_beyond_utf8(path: Path) -> bytes | None:
    """The first word that is not UTF-8, if there is one."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    with path.open("rb") as file:
        try:
            while block := file.read(_HEAD_BYTES):
                decoder.decode(block)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError as error:
            before = error.object[max(0, error.start - 20) : error.start]
            after = error.object[error.start : error.start + 20]
            return re.split(rb"[\s,;]", before)[-1] + re.split(rb"[\s,;]", after)[0]
    return None
