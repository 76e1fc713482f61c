"""Writers that keep a user's text as text: in spreadsheets, LaTeX and file names."""

import hashlib
import json
import re
import unicodedata
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from vcm_bridge.notation.numbers import number as number
from vcm_bridge.notation.numbers import p_value_text as p_value_text

# A spreadsheet runs a cell that starts so. Matching leading apostrophes keeps the guard reversible.
_FORMULA = re.compile(r"'*(\s*[=+\-@]|[\t\r])")
_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "'": r"\textquotesingle{}",
    '"': r"\texttt{\char34}",
    "[": "{[}",  # at a row's start, either would be read as part of the line break before it
    "*": "{*}",
    "±": r"$\pm$",
    "−": "$-$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "×": r"$\times$",
    "†": r"$\dagger$",
    "‡": r"$\ddagger$",
    "§": r"$\S$",
    "²": "$^2$",
    "½": "1/2",
}
# LaTeX's commands have the letters' Unicode names. It has none for those that look Latin.
_NAMES = {g: unicodedata.name(g).split()[-1] for g in "αβγδζηθικμνξπρστυχψωΓΔΘΞΠΣΥΦΨΩ"}
_GREEK = {g: "\\" + (name.lower() if g.islower() else name.title()) for g, name in _NAMES.items()}
_GREEK |= {"λ": r"\lambda", "Λ": r"\Lambda", "ε": r"\varepsilon", "ϵ": r"\epsilon", "ο": "o"}
_GREEK |= {"φ": r"\varphi", "ϕ": r"\phi", "ς": r"\varsigma", "ϑ": r"\vartheta"}
_GREEK |= {g: rf"\mathrm{{{k}}}" for g, k in zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True)}
_GREEK |= {g: rf"\acute{{{_GREEK[unicodedata.normalize('NFD', g)[0]]}}}" for g in "άέήίόύώΆΈΉΊΌΎΏ"}
_LATEX |= {letter: f"${command}$" for letter, command in _GREEK.items()}
_LATEX |= {digit: f"$_{place}$" for place, digit in enumerate("₀₁₂₃₄₅₆₇₈₉")}
# What pdfLaTeX sets with no package: Latin letters but for those that its default fonts lack.
_PDFLATEX = re.compile(r"(?![«»ÐðÞþĄąĐđĘęĦħĮįĸĿŀŉŊŋŦŧŲųſ])[ -~\n\xa0-\u017f–—‘’“”…]")


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write UTF-8 CSV, with an apostrophe before text that a spreadsheet would run."""
    guarded = frame.rename(columns=_guard)
    for name in guarded.select_dtypes(exclude=["number", "bool"]):
        if any(_guard(cell) is not cell for cell in guarded[name].unique()):
            guarded[name] = guarded[name].map(_guard)
    guarded.to_csv(path, index=False, lineterminator="\n")


def read_csv(path: Path, text_columns: tuple[str, ...]) -> pd.DataFrame:
    """The frame that `write_csv` was given."""
    blank = {name: [""] for name in pd.read_csv(path, nrows=0) if name not in text_columns}
    texts = dict.fromkeys(text_columns, str)
    frame = pd.read_csv(path, dtype=texts, keep_default_na=False, na_values=blank)
    return frame.assign(**{name: frame[name].map(_unguard) for name in text_columns})


def _guard(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _unguard(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def latex(text: str) -> str:
    """The text on one line, as LaTeX must be given it."""
    return "".join(_LATEX.get(character, character) for character in " ".join(text.split()))


def beyond_pdflatex(tex: str) -> str:
    """The characters of LaTeX source that need an engine with Unicode fonts."""
    return "".join(dict.fromkeys(_PDFLATEX.sub("", tex)))


def file_name(text: str) -> str:
    """A short name that any file system takes, and that differs for different texts."""
    plain = re.sub(r"[^a-z0-9]+", "-", text.lower()).strip("-")[:48]
    if plain == text:
        return plain
    return f"{plain}-{hashlib.sha256(text.encode()).hexdigest()[:6]}".lstrip("-")


def joined(names: Sequence[str]) -> str:
    """As "a, b and c"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def plain_text(value: Any) -> str:
    """As `cell_text`, but a whole number has no decimals: R gives even its counts as reals."""
    if isinstance(value, list | tuple | np.ndarray) and all(np.isscalar(one) for one in value):
        return ", ".join(map(plain_text, value))
    whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e7
    return cell_text(int(value) if whole else value)


def cell_text(value: Any) -> str:
    """Any value as a table shows it."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{int(value):,}"
    if isinstance(value, Real):
        return number(float(value))
    if isinstance(value, list | tuple | np.ndarray):
        nested = list | tuple | np.ndarray | Mapping
        parts = (
            f"({cell_text(one)})" if isinstance(one, nested) else cell_text(one) for one in value
        )
        return ", ".join(parts)
    if isinstance(value, Mapping):
        return ", ".join(f"{key} = {cell_text(item)}" for key, item in value.items())
    return "" if value is None or value is pd.NA else str(value)


def write_json(content: Mapping[str, Any], path: Path) -> None:
    """Write strict JSON in UTF-8."""
    text = json.dumps(json_ready(content), indent=1, ensure_ascii=False, allow_nan=False)
    path.write_text(text + "\n", encoding="utf-8")


def json_ready(value: Any) -> Any:
    """Plain lists, dicts, numbers and text. NaN becomes null, and any other object its text."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(item) for item in value]
    if isinstance(value, float) and not np.isfinite(value):
        return None if np.isnan(value) else str(value)
    return value if value is None or isinstance(value, str | int | float) else str(value)
