"""A tree of JSON values and arrays in one ZIP file, which holds nothing that could be run."""

import io
import json
import os
import shutil
import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vcm_bridge.errors import DataError, WriteError
from vcm_bridge.scratch import scratch_path

FORMAT, FORMAT_VERSION = "vcm-bridge fit", 2
_INDEX = "fit.json"


def write_archive(content: Mapping[str, Any], path: Path) -> None:
    """Replace `path` in one step, so that a failure leaves what was there."""
    arrays: dict[str, NDArray[Any]] = {}
    tree = _encode({"format": FORMAT, "format_version": FORMAT_VERSION, **content}, arrays)
    tree["shapes"] = {name: array.shape for name, array in arrays.items()}
    members = {_INDEX: json.dumps(tree, allow_nan=False).encode()}
    for name, array in arrays.items():
        np.save(buffer := io.BytesIO(), array, allow_pickle=False)
        members[name] = buffer.getvalue()
    target = Path(os.path.realpath(path))
    scratch = scratch_path(target.parent)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with scratch.open("xb") as file:
            if target.is_file():
                shutil.copymode(target, scratch)
            with zipfile.ZipFile(file, "w") as archive:
                for name, data in members.items():  # undated, so that equal fits are equal files
                    archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED, 1)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(target)
    except OSError as error:
        raise WriteError(
            f"The fit cannot be saved as {str(path)!r}: {error.strerror or error}. Any earlier "
            "file is unchanged. Choose another place."
        ) from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def read_archive(path: Path) -> dict[str, Any]:
    """What `write_archive` was given, with lists for tuples."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise DataError(
            f"The saved fit {str(path)!r} cannot be read: {error.strerror}. Name a file that "
            "Fit.save or `vcm-bridge fit` wrote, such as model.vcm."
        ) from None
    foreign = DataError(
        f"{str(path)!r} is not a saved fit, or is damaged. Name a file that Fit.save or "
        "`vcm-bridge fit` wrote; pickles are never opened."
    )
    if not data.startswith(b"PK"):
        raise foreign
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            tree = json.loads(archive.read(_INDEX)) if _INDEX in archive.namelist() else {}
            if tree.get("format") != FORMAT:
                raise foreign
            _check_version(tree["format_version"], path)
            return dict(_decode(tree, partial(_array, archive, tree.pop("shapes", {}))))
    except DataError:
        raise
    except Exception as error:  # ZIP, zlib, JSON and NumPy each have errors of their own
        raise damaged(path, error) from error


def damaged(path: Path, error: Exception) -> DataError:
    """The error for a file that began as a saved fit."""
    return DataError(
        f"The saved fit {str(path)!r} is damaged ({type(error).__name__}: {error}). Copy it "
        "again from its source, or fit and save again."
    )


def _check_version(version: object, path: Path) -> None:
    if type(version) is not int or version < 1:
        raise ValueError(f"its format version is {version!r}")
    if version > FORMAT_VERSION:
        raise DataError(
            f"{str(path)!r} is in format version {version}, newer than the {FORMAT_VERSION} that "
            "this release reads. Upgrade vcm-bridge."
        )


def _encode(value: Any, arrays: dict[str, NDArray[Any]]) -> Any:
    """Keys that start with `$` stand for what JSON lacks."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        arrays[name := f"arrays/{len(arrays)}.npy"] = value
        return {"$array": name}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return {key: _encode(item, arrays) for key, item in value.items()}
        return {"$items": _encode(list(value.items()), arrays)}
    if isinstance(value, list | tuple):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, float) and not np.isfinite(value):
        return {"$number": str(value)}
    return value if value is None or isinstance(value, str | int | float) else str(value)


def _array(archive: zipfile.ZipFile, shapes: Mapping[str, list[int]], name: str) -> NDArray[Any]:
    array = np.lib.format.read_array(io.BytesIO(archive.read(name)), allow_pickle=False)
    if array.shape != (saved := tuple(shapes.get(name, array.shape))):
        raise ValueError(f"{name} has the shape {array.shape}, and was saved with {saved}")
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} holds no numbers")
    return np.asarray(array)


def _decode(value: Any, array: Callable[[str], NDArray[Any]]) -> Any:
    match value:
        case {"$array": name}:
            return array(name)
        case {"$number": text}:
            return float(text)
        case {"$items": items}:
            pairs = _decode(items, array)
            return {tuple(key) if isinstance(key, list) else key: item for key, item in pairs}
        case dict():
            return {key: _decode(item, array) for key, item in value.items()}
        case list():
            return [_decode(item, array) for item in value]
    return value
