"""Output folders that change only once a run is complete, and their manifests."""

import json
import shutil
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from os import PathLike
from pathlib import Path
from typing import Any

from vcm_bridge.errors import DataError, OptionError, VcmWarning, WriteError
from vcm_bridge.report.text import write_json
from vcm_bridge.scratch import abandoned, scratch_path

FORMAT_VERSION = 1
MANIFEST = "manifest.json"


def check_writable(path: str | PathLike[str]) -> Path:
    """Fail now, and not after the work, if results cannot be written there.

    What a killed run left in the folder is cleared up.
    """
    folder = Path(path).expanduser()
    try:
        nearest = next(one for one in (folder, *folder.absolute().parents) if one.exists())
        (probe := scratch_path(nearest)).touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise OptionError(
            f"Results cannot be written to the folder {str(folder)!r}: {error.strerror}. "
            "Choose another."
        ) from None
    for scratch in abandoned(folder):
        with suppress(OSError):
            _restore_earlier(scratch, folder)
            shutil.rmtree(scratch)
    return folder


@contextmanager
def output_folder(
    path: str | PathLike[str], manifest: Mapping[str, Any], keep_earlier: bool = False
) -> Iterator[Path]:
    """Yield an empty folder to fill; its files and the manifest then move to `path` together.

    They replace the files that an earlier run's manifest lists, and no others. Those move to a
    subfolder instead if they are results of another kind, or with `keep_earlier`. If the block
    raises, `path` stays as it was.
    """
    folder = check_writable(path)
    was_there, scratch = folder.exists(), scratch_path(folder)
    try:
        try:
            (new := scratch / "new").mkdir(parents=True)
            yield new
            files = sorted(p.relative_to(new).as_posix() for p in new.rglob("*") if p.is_file())
            stamp = {"format_version": FORMAT_VERSION, "written_by": "vcm-bridge"}
            write_json({**stamp, **manifest, "files": files}, new / MANIFEST)
        except OSError as error:
            cause = error.__cause__ if isinstance(error, WriteError) else error
            raise WriteError(
                f"Results cannot be written to the folder {str(folder)!r}: {_reason(cause)}. What "
                "it held is unchanged. Make room there, or choose another."
            ) from error
        keep = keep_earlier or _is_of_another_kind(folder, manifest, files)
        old = _unused(folder / "earlier") if keep else scratch / "old"
        _move_in(new, [*files, MANIFEST], folder, old)
        if keep:
            warnings.warn(f"The earlier run's results are kept in {old}.", VcmWarning, stacklevel=2)
    finally:
        with suppress(OSError):
            _restore_earlier(scratch, folder)
            shutil.rmtree(scratch)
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
        listed = dict.fromkeys([*_listed_files(folder), MANIFEST])
    except DataError:
        return []
    return [name for name in listed if (folder / name).is_file()]


def _listed_files(folder: Path) -> list[str]:
    listed = read_manifest(folder).get("files")
    names = map(str, listed) if isinstance(listed, list) else ()
    return [name for name in names if not Path(name).anchor and ".." not in Path(name).parts]


def _is_of_another_kind(folder: Path, manifest: Mapping[str, Any], files: list[str]) -> bool:
    """Whether the folder holds results for which the new ones are no replacement."""
    try:
        earlier = read_manifest(folder)
    except DataError:
        return False
    # The first release's studies name no kind.
    kind = earlier.get("kind", "study" if "scenarios" in earlier else None)
    loses_model = any(k.endswith(".vcm") and k not in files for k in earlier_files(folder))
    return kind != manifest.get("kind") or loses_model


def _move_in(new: Path, files: list[str], folder: Path, old: Path) -> None:
    """Finished results that cannot replace the earlier ones go beside them."""
    try:
        _move_all(_plan_moves(new, files, folder, old))
    except OSError as error:
        spare = _unused(folder / "new")
        try:
            new.rename(spare)
        except OSError:
            shutil.copytree(new, spare)
        name = Path(error.filename).name if error.filename else "A file"
        raise WriteError(
            f"{name} in {str(folder)!r} cannot be replaced: {_reason(error)}. It may be open in "
            "another program, such as Excel. The earlier results are unchanged, and the new ones "
            f"are kept whole in {spare}."
        ) from error


def _restore_earlier(scratch: Path, folder: Path) -> None:
    """Undo a replacement that was cut short. The new manifest moves last, so it tells of one."""
    new, old = scratch / "new", scratch / "old"
    superseded = (old / MANIFEST).exists() and (folder / MANIFEST).exists()
    if superseded or not (new / MANIFEST).exists():
        return
    # New files move in only after the earlier manifest has moved out.
    for name in _listed_files(new) if (old / MANIFEST).exists() else ():
        if not (new / name).exists() and (folder / name).is_file():
            (folder / name).replace(new / name)
    earlier = [one for one in old.rglob("*") if one.is_file()]
    for file in sorted(earlier, key=lambda one: one != old / MANIFEST):
        if not (place := folder / file.relative_to(old)).exists():
            file.replace(place)


def _reason(error: BaseException | None) -> str:
    return str(getattr(error, "strerror", None) or error)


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
