"""The data files that are not ours to ship: where they are kept, and fetching them on request."""

import os
from dataclasses import dataclass
from pathlib import Path

import pooch

from vcm_bridge.errors import DataError, OptionError, unknown

HOST = "https://raw.githubusercontent.com"


@dataclass(frozen=True)
class RemoteFile:
    """A file at a pinned commit, and the name it gets here."""

    name: str
    address: str
    sha256: str


FILES = {
    "yeast": RemoteFile(
        "yeast47.RData",
        "cran/NVCSSL/2ac5af3bfeb9a4b7fd93484f43a733954ca54224/data/yeast.RData",
        "e2c7b761ff94fd7d58fd15cc86d39dea2767d220240a6cd03d21ea2329c7b1e2",
    ),
    "yeast542": RemoteFile(
        "yeast542.RData",
        "cran/spls/e3a2ab62ead4c84f78baf81bd3ecda4e70316961/data/yeast.RData",
        "105a994fe20721529608eb1fdc1170f57f7930b734e07e97a889d8aa4568fbc4",
    ),
    "dti": RemoteFile(
        "DTI.RData",
        "cran/refund/309db7775d521ade1f1a7fe1ea9c7dd5785b553d/data/DTI.RData",
        "eebc9c1d5f24d9dd392ebd41a6735552eea42f620f370426c7a0495c0af80ea3",
    ),
    "gravitropism": RemoteFile(
        "grav2.zip",
        "rqtl/qtl2/b28ad12c268fe107c1e537d0d29abf41fecd316d/inst/extdata/grav2.zip",
        "de1079f864c1654c97e7ff916a00ad97e09615f34984a1a3ad548e0de5400ae3",
    ),
}
FILES["dti-scans"] = FILES["dti"]


def find_file(dataset: str) -> Path | None:
    """The data set's file in the folder that VCM_BRIDGE_DATA names, or else in the cache."""
    own = os.environ.get("VCM_BRIDGE_DATA")
    folders = [Path(own).expanduser(), _cache()] if own else [_cache()]
    paths = (folder / FILES[dataset].name for folder in folders)
    return next((path for path in paths if path.is_file()), None)


def verified_file(dataset: str) -> Path:
    """The data set's file, which must be at hand and unaltered. Never uses the network."""
    path = find_file(dataset)
    if path is None:
        raise DataError(
            f"The {dataset} data are not here. Run `vcm-bridge download {dataset}`, or set "
            f"VCM_BRIDGE_DATA to a folder that holds {FILES[dataset].name}."
        )
    if pooch.file_hash(str(path)) != FILES[dataset].sha256:
        raise DataError(
            f"{path} is not the published file: its SHA-256 hash differs. Remove it and run "
            f"`vcm-bridge download {dataset}`."
        )
    return path


def download(dataset: str) -> Path:
    """Fetch the file into the cache and check its hash, unless a sound copy is at hand."""
    if dataset not in FILES:
        raise OptionError(unknown("download", dataset, FILES))
    remote, found = FILES[dataset], find_file(dataset)
    if found is None or found.parent == _cache():
        url = f"{HOST}/{remote.address}"
        pooch.get_logger().setLevel("WARNING")
        try:
            downloader = pooch.HTTPDownloader(timeout=30)
            pooch.retrieve(url, remote.sha256, remote.name, _cache(), downloader=downloader)
        except OSError as error:
            raise DataError(
                f"Could not download {url} ({type(error).__name__}: {error}). Fetch it another "
                f"way, and save it as {remote.name} in a folder that VCM_BRIDGE_DATA names."
            ) from error
        except ValueError as error:
            raise DataError(
                f"What {url} sent is not the published file: its SHA-256 hash differs. Nothing "
                "was kept. Try again, perhaps on another network."
            ) from error
    return verified_file(dataset)


def _cache() -> Path:
    return Path(pooch.os_cache("vcm-bridge"))
