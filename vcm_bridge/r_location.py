"""Which R to run, and the environment that it needs. Nothing here starts R."""

import os
import platform
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from pathlib import Path

# An R in one of these was not installed for this Python, and the PATH may well name a better one.
_SHARED_PREFIXES = ("/", "/usr", "/usr/local", "/opt/homebrew", "/opt/local")
_MACOS_HOME = Path("/Library/Frameworks/R.framework/Resources")
# What a running R, or a cluster's module, tells its children about itself.
_OF_ONE_R = (
    *("R_HOME", "R_ARCH", "R_PLATFORM", "R_SHARE_DIR", "R_INCLUDE_DIR", "R_DOC_DIR"),
    *("R_LIBS", "R_LIBS_USER", "R_LIBS_SITE"),
)


def find_r(program: str = "R") -> Path | None:
    """The path of "R" or "Rscript", or None.

    conda's rpy2 works with conda's R alone. Otherwise the order is R_HOME, beside this Python, the
    PATH, and where the installers for Windows and macOS put R, which they leave off the PATH.
    """
    if prefix := conda_prefix():
        return _in_prefix(prefix, program)
    if home := os.environ.get("R_HOME"):
        return _in_home(Path(home), program)
    if Path(sys.prefix).as_posix() not in _SHARED_PREFIXES and (
        beside := _in_prefix(Path(sys.prefix), program)
    ):
        return beside
    if on_path := shutil.which(program):
        return Path(on_path)
    return next(filter(None, (_in_home(home, program) for home in _installers_homes())), None)


def conda_prefix() -> Path | None:
    """The conda environment that gives this Python both rpy2 and R, perhaps through a venv."""
    prefix = Path(sys.base_prefix if _sees_base_packages() else sys.prefix)
    has_rpy2 = any(prefix.glob("conda-meta/rpy2-[0-9]*.json"))
    return prefix if has_rpy2 and _in_prefix(prefix, "R") else None


def is_our_r(home: str) -> bool:
    """Whether the R with this home is the one that `find_r` finds."""
    prefix = conda_prefix()
    return prefix is None or Path(home).resolve().is_relative_to(prefix.resolve())


def r_environment() -> dict[str, str]:
    """The environment variables under which rpy2 and Rscript run the R of `find_r`."""
    environment = dict(os.environ)
    if (executable := find_r()) is None:
        return environment
    if (other := environment.get("R_HOME")) and not is_our_r(other):
        for name in (*_OF_ONE_R, "LD_LIBRARY_PATH", "DYLD_FALLBACK_LIBRARY_PATH"):
            environment.pop(name, None)
    # rpy2 asks the first R on the PATH for its home. conda's R also looks there for its tools.
    folders = [executable.parent]
    if (prefix := conda_prefix()) and platform.system() == "Windows":
        folders += [prefix, prefix / "Library" / "bin"]
    if str(executable) != shutil.which("R"):
        path = [*map(str, folders), environment.get("PATH", os.defpath)]
        environment["PATH"] = os.pathsep.join(path)
    return environment


def _sees_base_packages() -> bool:
    with suppress(OSError):
        settings = Path(sys.prefix, "pyvenv.cfg").read_text(encoding="utf-8")
        return "include-system-site-packages = true" in settings
    return False


def _in_prefix(prefix: Path, program: str) -> Path | None:
    return _in_home(prefix, program) or _in_home(prefix / "lib" / "R", program)


def _in_home(home: Path, program: str) -> Path | None:
    name = f"{program}.exe" if platform.system() == "Windows" else program
    places = (home / "bin" / name, home / "bin" / "x64" / name)
    return next((place for place in places if os.access(place, os.X_OK)), None)


def _installers_homes() -> Iterator[Path]:
    if platform.system() == "Darwin":
        yield _MACOS_HOME
    elif platform.system() == "Windows":
        yield from _registered_homes()


def _registered_homes() -> Iterator[Path]:
    """In rpy2's order: the user's before the machine's, and the newest first."""
    winreg = import_module("winreg")
    for hive in (winreg.HKEY_CURRENT_USER, winreg.HKEY_LOCAL_MACHINE):
        with suppress(OSError), winreg.OpenKeyEx(hive, r"Software\R-core\R") as key:
            names = [winreg.EnumKey(key, i) for i in range(winreg.QueryInfoKey(key)[0])]
            for name in sorted(names, key=version_numbers, reverse=True):
                with suppress(OSError), winreg.OpenKeyEx(key, name) as release:
                    yield Path(winreg.QueryValueEx(release, "InstallPath")[0])
            yield Path(winreg.QueryValueEx(key, "InstallPath")[0])


def version_numbers(version: str | None) -> tuple[int, ...]:
    """A version such as "4.5.1" in a form that sorts."""
    return tuple(map(int, re.findall(r"\d+", version or "")[:3]))
