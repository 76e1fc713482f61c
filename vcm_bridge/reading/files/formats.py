"""Telling a file's format from its first bytes, and giving it to the right reader."""

import os
import re
import stat
from collections.abc import Callable
from functools import partial
from pathlib import Path

from vcm_bridge.errors import DataError, OptionError, VcmError
from vcm_bridge.limits import SMALLER, require_within
from vcm_bridge.reading.files.compression import unpacked
from vcm_bridge.reading.files.delimited import read_delimited
from vcm_bridge.reading.files.r_data.objects import RObject, unserialized
from vcm_bridge.reading.files.r_data.tables import read_r
from vcm_bridge.reading.files.spss_sas import read_spss_or_sas
from vcm_bridge.reading.files.typed import read_parquet, read_stata
from vcm_bridge.reading.files.workbooks import read_workbook
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.table import CellTable

Reader = Callable[
    [Path, str, DataOptions], CellTable
]  # the file, its name for messages, the options
_SIGNATURES: dict[str, tuple[bytes, Reader]] = {
    "a workbook": (rb"PK\x03\x04|\xd0\xcf\x11\xe0", read_workbook),
    "Parquet": (rb"PAR1\x15", read_parquet),
    "an R file": (rb"RD[XAB][23]\r?\n|X\n\x00|B\n[\x02\x03]\x00|A\r?\n[23]\r?\n", read_r),
    "Stata": (rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", read_stata),
    "SPSS": (rb"\$FL[23]", partial(read_spss_or_sas, "sav")),
    "SPSS portable": (rb"(?s).{40}ASCII SPSS PORT FILE", partial(read_spss_or_sas, "por")),
    "SAS": (rb"\x00{12}\xc2\xea\x81\x60", partial(read_spss_or_sas, "sas7bdat")),
    "SAS transport": (rb"HEADER RECORD\*{7}LIB", partial(read_spss_or_sas, "xport")),
}
_BINARY_SUFFIXES = (
    ".parquet",
    ".rds",
    ".rdata",
    ".rda",
    ".dta",
    ".sav",
    ".zsav",
    ".sas7bdat",
    ".xpt",
)


def read_table(path: str | os.PathLike[str], options: DataOptions) -> CellTable:
    """The file's cells. Whatever is wrong with the file, the error is one of the package's."""
    if not isinstance(path, str | os.PathLike):
        raise OptionError(
            f"Expected the path of a file, not {type(path).__name__}. For a DataFrame, use "
            "Panel.from_frame."
        )
    given, kind = Path(path), "text"
    try:
        with unpacked(_existing(given.expanduser()), _is_text) as plain:
            kind, reader = _format(plain, given)
            return reader(plain, given.name, options)
    except VcmError:
        raise
    except MemoryError as error:
        raise DataError(f"{given} does not fit in memory. {SMALLER}") from error
    except PermissionError as error:
        raise DataError(f"{given} cannot be opened: {error.strerror}.") from error
    except Exception as error:  # each library has its own errors for a damaged file
        raise DataError(
            f"{given} cannot be read as {kind} ({type(error).__name__}: {str(error)[:200]}). It "
            "may be damaged, cut short or protected by a password. Save it again, or as CSV."
        ) from error


def r_workspace(path: Path) -> dict[str, RObject]:
    """The objects of a sound RData file, by name."""
    with unpacked(path, _is_text) as plain:
        return unserialized(plain.read_bytes()).members


def _existing(path: Path) -> Path:
    if not path.exists():
        raise DataError(f"There is no file {path}. Check the path.")
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise DataError(f"{path} is a folder, pipe or device. Name a data file.")
    if not status.st_size:
        raise DataError(f"{path} is empty.")
    require_within("bytes", status.st_size, str(path), SMALLER)
    return path


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(64)


def _is_text(start: bytes) -> bool:
    return not any(re.match(signature, start) for signature, _ in _SIGNATURES.values())


def _format(plain: Path, given: Path) -> tuple[str, Reader]:
    start = _start(plain)
    for kind, (signature, reader) in _SIGNATURES.items():
        if re.match(signature, start):
            return kind, reader
    if given.suffix.lower() in _BINARY_SUFFIXES:
        raise DataError(f"{given} does not start as a {given.suffix} file does. Save it again.")
    return "text", read_delimited
