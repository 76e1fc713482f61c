"""When two spellings are one id: the rule of every join, within a table and between tables."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from decimal import Decimal

import numpy as np

from vcm_bridge.arrays import IntArray
from vcm_bridge.notation.labels import label, loosely

# 7.0 and 7,0 come from a column that was once of floats, and 1e+05 from R.
_WHOLE = re.compile(r"-?(0|[1-9]\d*)[.,]0+|[1-9](\.\d+)?e\+\d\d")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d\d?)?", re.I)


def id_text(value: Hashable) -> str:
    """An id without what programs add: 7, "7" and "7.0" are "7". Zeros in front stay."""
    text = unicodedata.normalize("NFC", label(value)).removesuffix(" 00:00:00")
    return "/".join(
        f"{Decimal(part.replace(',', '.')).normalize():f}" if _WHOLE.fullmatch(part) else part
        for part in text.split("/")
    )


def id_likeness(value: Hashable) -> str:
    """What ids that a person might take for one have in common: "S007" and "s7"."""
    return re.sub(r"(?<![\d.])0+(?=\d)", "", loosely(id_text(value)))


def match_ids(wanted: Sequence[Hashable], known: Sequence[Hashable]) -> IntArray:
    """Each wanted id's place among the known ones, or -1. No two get the same place.

    A number has lost its spelling, so 7 finds "007" as well. The text "7" does not.
    """
    exact = {key: place for place, key in enumerate(known)}
    places = np.array([exact.get(key, -1) for key in wanted], dtype=np.intp)
    rules: tuple[Callable[[Hashable], Hashable], ...] = (label, id_text, _value)
    for rule in rules:
        if not (lost := np.flatnonzero(places < 0).tolist()):
            break
        free = np.setdiff1d(np.arange(len(known)), places).tolist()
        ours, theirs = _by_sole_key(wanted, lost, rule), _by_sole_key(known, free, rule)
        for key in ours.keys() & theirs.keys():
            pair = wanted[ours[key]], known[theirs[key]]
            if rule is not _value or not all(isinstance(one, str) for one in pair):
                places[ours[key]] = theirs[key]
    return places


def _value(value: Hashable) -> Hashable:
    return Decimal(text) if _NUMBER.fullmatch(text := label(value)) else text


def _by_sole_key(
    ids: Sequence[Hashable], places: list[int], rule: Callable[[Hashable], Hashable]
) -> dict[Hashable, int]:
    keys = [rule(ids[place]) for place in places]
    counts = Counter(keys)
    return {key: place for key, place in zip(keys, places, strict=True) if counts[key] == 1}
