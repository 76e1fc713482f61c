"""Names and values as text, and what makes two spellings the same."""

import re
import unicodedata

import numpy as np
import pandas as pd

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b"))


def label(value: object) -> str:
    """One value as text: 7.0 is "7", as in a file, and a missing value is empty."""
    if isinstance(value, str):
        return value.strip() if value.isascii() else encodable(value).strip()
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else repr(float(value)).removesuffix(".0")
    return "" if value is None or value is pd.NA or value is pd.NaT else str(value)


def tidy(name: object) -> str:
    """A name without stray spaces or invisible marks, and with its accents composed."""
    return " ".join(unicodedata.normalize("NFC", label(name)).translate(_INVISIBLE).split())


def loosely(name: str) -> str:
    """What is left of a name when case and spaces are ignored."""
    return tidy(name).replace(" ", "").casefold()


def encodable(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()


def level_key(level: object) -> float | str:
    """What makes two labels one level: 1, "1" and "1.0" are the same, but "01" is not."""
    text = tidy(level)
    return float(text) if re.fullmatch(r"-?(0|[1-9]\d{0,14})(\.\d+)?", text) else text
