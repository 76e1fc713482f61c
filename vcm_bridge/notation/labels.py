"""Names and values as text, and what makes two spellings the same."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b"))
_PLAIN_NUMBER = re.compile(r"-?((0|[1-9]\d{0,14})(\.\d+)?|[1-9](\.\d+)?e[-+]\d\d)")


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
    """A label's number, if it is a plain one: 1, "1" and "1.0" are the same, but "01" is not."""
    text = tidy(level)
    return float(text) if _PLAIN_NUMBER.fullmatch(text) else text


def likeness(level: str) -> float | str:
    """What labels share that agree but for case, spaces, letters' width, a final stop or zero."""
    return level_key(loosely(unicodedata.normalize("NFKC", level)).rstrip("."))


def level_names(texts: Sequence[str]) -> list[str]:
    """The level that each of a column's labels stands for.

    "1" and "1.0" are the level "1". Side by side, "1.1" and "1.10" are two, as in a numbering.
    """
    texts = [tidy(text) for text in texts]
    keys, spellings = [level_key(text) for text in texts], defaultdict(set)
    for text, key in zip(texts, keys, strict=True):
        spellings[key].add(text)

    def name(text: str, key: float | str) -> str:
        alone = len(spellings[key]) == 1
        if isinstance(key, str) or (alone if "e" in text else not alone and key % 1):
            return text
        return label(key)

    return list(map(name, texts, keys))
