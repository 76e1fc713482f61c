"""Output folders that change only once a run is complete, and their manifests."""

import json
import shutil
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from os import PathLike
from pathlib import Path
from typing import Any

from vcm_bridge.errors import DataError, OptionError, VcmWarning
from vcm_bridge.report.text import write_json

FORMAT_VERSION = 1
MANIFEST = "manifest.json"


def check_writable(path: str | PathLike[str]) -> Path:
    """Fail now, and not after the work, if results cannot be written there."""
    folder = Path(path).expanduser()
    try:
        nearest = next(one for one in (folder, *folder.absolute().parents) if one.exists())
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise OptionError(
            f"Results cannot be written to the folder {str(folder)!r}: {error.strerror}. "
            "Choose another."
        ) from None
    return folder


@contextmanager
def output_folder(
    path: str | PathLike[str], manifest: Mapping[str, Any], keep_earlier: bool = False
) -> Iterator[Path]:
    """Yield an empty folder to fill; its files and the manifest then move to `path` together.

    They replace the files that an earlier run's manifest lists, and no others; with
    `keep_earlier` those move to a subfolder. If the block raises, `path` stays as it was.
    """
    folder = check_writable(path)
    was_there = folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(prefix=".writing-", dir=folder))
    try:
        (new := scratch / "new").mkdir()
        yield new
        files = sorted(one.relative_to(new).as_posix() for one in new.rglob("*") if one.is_file())
        stamp = {"format_version": FORMAT_VERSION, "written_by": "vcm-bridge"}
        write_json({**stamp, **manifest, "files": files}, new / MANIFEST)
        old = _unused(folder / "earlier") if keep_earlier else scratch / "old"
        _move_all(_plan_moves(new, [*files, MANIFEST], folder, old))
        if keep_earlier:
            warnings.warn(f"The earlier run's results are kept in {old}.", VcmWarning, stacklevel=2)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        if not was_there:
            with suppress(OSError):
                folder.rmdir()


def read_manifest(folder: Path) -> dict[str, Any]:
    """The folder's manifest, in any format."""
    try:
        manifest = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        manifest = None
    if not isinstance(manifest, dict) or manifest.get("written_by") != "vcm-bridge":
        raise DataError(f"{str(folder)!r} has no {MANIFEST} of vcm-bridge. Name an output folder.")
    return manifest


def read_current_manifest(folder: Path) -> dict[str, Any]:
    """The folder's manifest, provided that this release can read its format."""
    manifest = read_manifest(folder)
    if (version := manifest.get("format_version")) != FORMAT_VERSION:
        raise DataError(
            f"{folder} is in format {version}, and this release reads {FORMAT_VERSION}. "
            "Upgrade vcm-bridge."
        )
    return manifest


def earlier_files(folder: Path) -> list[str]:
    """The files that an earlier run wrote to the folder and that are still there."""
    try:
        listed = [*map(str, read_manifest(folder).get("files", [])), MANIFEST]
    except (DataError, TypeError):
        return []
    inside = [name for name in listed if not Path(name).anchor and ".." not in Path(name).parts]
    return [name for name in dict.fromkeys(inside) if (folder / name).is_file()]


def _plan_moves(new: Path, files: list[str], folder: Path, old: Path) -> list[tuple[Path, Path]]:
    earlier = earlier_files(folder)
    moves = [(folder / name, old / name) for name in earlier]
    for name in files:
        target = folder / name
        if target.exists() and name not in earlier:
            spare = _unused(target.with_stem(f"{target.stem}.kept"))
            moves.append((target, spare))
            message = f"{target} was not written by vcm-bridge, so it is kept as {spare.name}."
            warnings.warn(message, VcmWarning, stacklevel=2)
        moves.append((new / name, target))
    return moves


def _unused(path: Path) -> Path:
    numbered = (path.with_name(f"{path.stem}-{number}{path.suffix}") for number in count(1))
    return next(one for one in numbered if not one.exists())


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Make every move, or none."""
    begun = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            begun.append((source, target))
            source.replace(target)
    except BaseException:
        for source, target in reversed(begun):
            if not source.exists():
                target.replace(source)
        raise
