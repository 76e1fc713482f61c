"""Limits on the size of the data, and refusals before memory runs out."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil

from vcm_bridge.errors import DataError, UnsuitableMethodError, VcmError

LIMITS = {
    "bytes": 4_000_000_000,  # of a file, once unpacked
    "rows": 20_000_000,
    "columns": 200_000,
    "cells": 500_000_000,
    "terms": 200_000,  # after factors and interactions are expanded
}
LARGEST_VALUE = 1e150  # sums of squares of larger ones overflow
# Asking the system takes a millisecond, which a small fit in a study should not pay.
NEGLIGIBLE_BYTES = 20_000_000
SAMPLE_BYTES = 1 << 25  # of a text file, from which the size of the whole is estimated
SMALLER = "Save only the rows and columns that the analysis needs."
CGROUP_MEMBERSHIP = Path("/proc/self/cgroup")
CGROUP_ROOT = Path("/sys/fs/cgroup")


def require_within(kind: str, count: int, what: str, remedy: str, growth: float = 1) -> None:
    """Refuse `what` if it has more of `kind`, a key of `LIMITS`, than is allowed.

    Where only its start was counted, the whole is `growth` times as large.
    """
    if count * growth > LIMITS[kind]:
        found = f"at least {count:,}"
        if growth > 1:
            found = f"about {float(f'{count * growth:.3g}'):,.0f}, to judge by its start"
        raise DataError(
            f"{what} has too many {kind}: {found}, and the limit is {LIMITS[kind]:,}. {remedy}"
        )


def require_text(n_characters: int, n_lines: int, n_cells: int, what: str, growth: float) -> None:
    """Refuse a text file that is `growth` times as large as its start, which has these counts."""
    require_within("rows", n_lines - 1, what, SMALLER, growth)
    require_within("columns", n_cells // (n_lines + 1), what, SMALLER)
    require_within("cells", n_cells, what, SMALLER, growth)
    needed = growth * (2 * n_characters + 32 * n_cells + 200 * n_lines)
    require_memory(needed, what, SMALLER, DataError)


def require_table(n_rows: int, n_columns: int, what: str, bytes_per_cell: int = 32) -> None:
    """Refuse a table past the limits, or one that memory cannot hold while it is converted."""
    require_within("rows", n_rows, what, SMALLER)
    require_within("columns", n_columns, what, SMALLER)
    require_within("cells", n_rows * n_columns, what, SMALLER)
    require_memory(bytes_per_cell * n_rows * n_columns, what, SMALLER, DataError)


def require_memory(
    n_bytes: float, what: str, remedy: str, error: type[VcmError] = UnsuitableMethodError
) -> None:
    """Raise `error` unless `n_bytes` more can be allocated. `what` starts the message."""
    if n_bytes > NEGLIGIBLE_BYTES and n_bytes > (free := available_memory()):
        needed, left = (f"{amount / 1e9:,.2f} GB" for amount in (n_bytes, free))
        if needed == left:
            raise error(f"{what} needs more memory than the {left} that are available. {remedy}")
        raise error(f"{what} needs about {needed} of memory, and {left} are available. {remedy}")


@contextmanager
def within_memory(what: str, remedy: str) -> Iterator[None]:
    """For work whose size is not known beforehand: if memory runs out, it is refused likewise."""
    try:
        yield
    except MemoryError as error:
        size = f": {error}" if str(error) else ""  # NumPy's message has it
        raise UnsuitableMethodError(f"{what} ran out of memory{size}. {remedy}") from error


def available_memory() -> int:
    """Bytes left to this process by the machine, its resource limits and its control groups."""
    return max(0, min(psutil.virtual_memory().available, *_rlimit_room(), *_cgroup_room(), 1 << 62))


def _rlimit_room() -> Iterator[int]:
    if not hasattr(psutil, "RLIMIT_AS"):
        return
    process = psutil.Process()
    used = process.memory_info()
    for resource, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
        limit, _ = process.rlimit(resource)
        if limit != psutil.RLIM_INFINITY:
            yield limit - taken


def _cgroup_room() -> Iterator[int]:
    """A container's or a batch job's limit may be set on any group above the process's own."""
    try:
        memberships = [line.split(":", 2) for line in CGROUP_MEMBERSHIP.read_text().splitlines()]
    except OSError:
        return
    for _, controllers, group in memberships:
        if not controllers:
            root, names = CGROUP_ROOT, ("memory.max", "memory.current", "inactive_file")
        elif "memory" in controllers.split(","):
            root = CGROUP_ROOT / "memory"
            names = ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")
        else:
            continue
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            yield from _group_room(root / folder, *names)


def _group_room(folder: Path, limit: str, usage: str, reclaimable: str) -> Iterator[int]:
    try:
        room = int((folder / limit).read_text()) - int((folder / usage).read_text())
        counters = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
    except (OSError, ValueError):  # no such group here, or its limit is "max"
        return
    yield room + int(counters.get(reclaimable, 0))
