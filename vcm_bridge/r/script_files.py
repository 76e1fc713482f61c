"""R scripts as text: what can be told of one without starting R, and those to start from."""

import codecs
import hashlib
import re
from collections.abc import Iterable
from importlib.resources import files as resources
from os import PathLike
from pathlib import Path

from vcm_bridge.errors import OptionError
from vcm_bridge.families.names import FAMILIES


def script_files(script: Path) -> list[Path]:
    """An R script, and the files that it names in quotes, such as those it sources."""
    files = [script]
    for file in files:
        text = _text(file) if file.suffix.lower() == ".r" else ""
        for name in re.findall(r"""["']([\w./ -]{1,200}\.(?:[Rr]|c|cpp))["']""", text):
            for folder in (file.parent, script.parent):
                if (named := (folder / name).resolve()).is_file() and named not in files:
                    files.append(named)
    return files


def words_of(files: Iterable[Path]) -> set[str]:
    """Every name in the files, and so those of the packages that they use."""
    return {word for file in files for word in re.findall(r"[\w.]+", _text(file))}


def text_digest(path: Path) -> str:
    """SHA-256 of a file, whichever line ends it has."""
    return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()


def declares(script: Path, flag: str) -> bool:
    """Whether the script has a line such as `uses_clusters <- TRUE`."""
    return re.search(rf"^{flag}\s*(<-|=)\s*TRUE\b", _text(script), re.MULTILINE) is not None


def defines(script: Path, name: str) -> bool:
    """Whether the script assigns to that name at its top level."""
    return re.search(rf"^{name}\s*(<-|=)", _text(script), re.MULTILINE) is not None


def used_as_vector(script: Path, option: str) -> bool:
    """Whether the script, or a file that it names, counts, indexes or loops over the option."""
    name = re.escape(option)
    value = rf"""[\w.]+(?:\${name}(?![\w.])|\[\[["']{name}["']\]\])"""
    takers = r"length|seq_along|[lsv]apply|Map|sort|rev|unique|unlist|range|sum|mean|any|all"
    pattern = rf"\b(?:(?:{takers})\(|in\s)\s*{value}\s*[,)]|\b(?:min|max)\({value}\)|{value}\["
    return any(re.search(pattern, _text(file)) for file in script_files(script))


def write_template(file: str | PathLike[str], sampler: bool) -> Path:
    """Write a working method to start from. No file is overwritten."""
    path = Path(file).expanduser()
    if path.suffix.lower() != ".r":
        raise OptionError(f"A baseline's file name must end in .R, as {path.stem or 'mine'}.R.")
    template = resources("vcm_bridge.r") / ("sampler_template.R" if sampler else "template.R")
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with path.open("x", encoding="utf-8") as stream:
            stream.write(template.read_text(encoding="utf-8"))
    except FileExistsError:
        raise OptionError(f"{path} exists already. Choose another name, or remove it.") from None
    return path


def declared_families(script: Path) -> tuple[str, ...]:
    """The names in the script's line `families <- c(...)`; without one, only "gaussian"."""
    line = re.search(r"""^families\s*(?:<-|=)\s*(c\([^)]*\)|["'].*)""", _text(script), re.MULTILINE)
    named = re.findall(r"""["']([\w-]+)["']""", line[1]) if line else []
    return tuple(name for name in FAMILIES if name in named) or ("gaussian",)


def _text(path: Path) -> str:
    content = path.read_bytes()
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return content.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("latin-1")
