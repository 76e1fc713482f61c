"""Hidden files and folders that hold results while they are written, and clearing up after a kill.

Each is named after the process that makes it, so that a later run can tell whether it is in use.
`tempfile` does not serve: on Windows what it makes stays readable by its owner alone, and before
Python 3.13 it tries for hours in a folder that it may not write to.
"""

import os
import platform
import re
import secrets
import time
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_OWNED = re.compile(r"\.writing-(?P<host>[0-9a-f]{8})-(?P<pid>\d+)-[0-9a-f]{8}")
_UNOWNED_FILE = re.compile(r"\.(writing|saving)-[0-9a-f]{12}")  # as earlier releases named them
_IDLE_SECONDS = 600  # after which a writer on another machine counts as dead
_CLOCK_SLACK = 60  # seconds by which a file server's clock may lag


def scratch_path(folder: Path) -> Path:
    """An unused hidden name in the folder. Files that killed runs left there are removed."""
    for path in abandoned(folder):
        with suppress(OSError):
            if not path.is_dir():
                path.unlink()
    return folder / f".writing-{_host()}-{os.getpid()}-{secrets.token_hex(4)}"


def abandoned(folder: Path) -> Iterator[Path]:
    """The scratch files and folders there that nobody writes to any more."""
    for path in [*folder.glob(".writing-*"), *folder.glob(".saving-*")]:
        with suppress(OSError):  # it may be gone by now, or another user's
            if not path.is_symlink() and _is_abandoned(path):
                yield path


def _is_abandoned(path: Path) -> bool:
    if not (owner := _OWNED.fullmatch(path.name)):
        if path.is_dir():
            return {one.name for one in path.iterdir()} in ({"new"}, {"new", "old"})
        return bool(_UNOWNED_FILE.fullmatch(path.name))
    touched = max(one.stat().st_mtime for one in (path, *path.rglob("*")))
    if owner["host"] != _host():
        return time.time() - touched > _IDLE_SECONDS
    try:
        process = psutil.Process(int(owner["pid"]))
        reused = process.create_time() > touched + _CLOCK_SLACK
        return bool(reused or process.status() == psutil.STATUS_ZOMBIE)
    except psutil.Error as error:
        return isinstance(error, psutil.NoSuchProcess)


def _host() -> str:
    return f"{zlib.crc32(platform.node().encode()):08x}"
