"""The times in columns' names, as R, NumPy and spreadsheets spell them."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise, product, starmap
from operator import gt, lt
from typing import NamedTuple

from vcm_bridge.errors import DataError, listing
from vcm_bridge.notation.dates import is_date, read_dates
from vcm_bridge.notation.labels import loosely

_GAP = " _.-−+([=:"
_TOKEN_START = re.compile(r"(?<!\d)\d|(?<![^ _.-])[A-Za-z]")
# 7, 0.5, 0,5, 1. or 1e-04 (R makes that 1e.04), then perhaps a unit or a closing bracket.
_NUMBER = re.compile(r"(\d+(?:[.,]\d*)?(?:[eE][-+.]?\d+)?)(\D*)")
# week4_y, or 4wk.y: a word, a time, perhaps a unit before a separator, and the variable.
_TIME_FIRST = re.compile(r"(\D*)(\d(?:[\d.,/-]*\d)?)(?:([A-Za-z]*)[ _.-]+)?(\D.*)")


class TimedName(NamedTuple):
    """A column's name as stem, gap, time and unit: "y", "_-", "4", "wk"."""

    column: str
    stem: str
    gap: str
    time: str
    unit: str
    dated: bool


def by_stem(names: Iterable[tuple[str, str]]) -> list[list[TimedName]]:
    """Groups of names that differ in their time alone. A name may be in several: x1.5.

    `names` has each column with the text to look at.
    """
    groups = defaultdict(list)
    for column, text in names:
        for split in _splits(column, re.sub(r"np\.(?:float|int)\d+\((.*?)\)", r"\1", text)):
            # R's X before a number is not the x of covariates.
            stem = "X" if split.stem == "X" else loosely(split.stem)
            groups[stem, split.unit, split.dated].append(split)
    return list(groups.values())


def time_last(columns: Iterable[str], response: str) -> dict[str, str]:
    """If the response's names put the time first, all that do so respelt: week4_y as y_week4."""
    parts = {k: found.groups("") for k in columns if (found := _TIME_FIRST.fullmatch(k))}
    forms = {k: (loosely(word.rstrip(_GAP)), unit) for k, (word, _, unit, _) in parts.items()}
    own = Counter(forms[k] for k, found in parts.items() if loosely(found[3]) == loosely(response))
    form, count = max(own.items(), key=lambda item: item[1], default=(None, 0))
    return {
        column: f"{variable}_{word}{time}{unit}"
        for column, (word, time, unit, variable) in parts.items()
        if count > 1 and forms[column] == form
    }


def _splits(column: str, text: str) -> Iterator[TimedName]:
    if not any(map(str.isdigit, text)):
        return
    for token in _TOKEN_START.finditer(text):
        before, rest = text[: token.start()], text[token.start() :]
        stem = before.rstrip(_GAP)
        if number := _NUMBER.fullmatch(rest):
            unit = loosely(number[2].strip(_GAP + ")]")).removesuffix("s")
            yield TimedName(column, stem, before[len(stem) :], number[1], unit, False)
        elif is_date(rest):
            yield TimedName(column, stem, before[len(stem) :], rest, "", True)


def series_times(names: Sequence[TimedName], date_order: str | None) -> list[float]:
    """The time of each of a series' columns, which are in the table's order."""
    if names[0].dated:
        texts = [name.time for name in names]
        days = read_dates(texts, date_order, lambda i: f"Column {names[i].column!r} has a time")
        return _distinct(names, days.tolist())
    # R's names have a dot for a sign, and where some times have no separator, so may others'.
    bare = names[0].stem in ("", "X") or any(not name.gap for name in names)
    signed = [name.gap.endswith((".", "-")) and (bare or len(name.gap) > 1) for name in names]
    unclear = [
        name.column
        for name, sign in zip(names, signed, strict=True)
        if (sign and name.gap[-1] == ".") or "e." in name.time.lower()
    ]
    # Exponents whose sign is lost are negative up to some column, and positive from there on.
    turns = [k for k, name in enumerate(names) if "e." in name.time.lower()]
    marks = ("-", "0.") if names[0].stem in ("", "X") else ("-", "0.", "")
    for in_order, mark, turn in product((lt, gt), marks, [len(names), *turns[::-1]]):
        times = [_value(name, signed[k], mark, "-+"[k >= turn]) for k, name in enumerate(names)]
        if not unclear or all(starmap(in_order, pairwise(times))):
            return _distinct(names, times)
    raise DataError(
        f"The times in {listing(unclear)} are unclear: a dot there may be R's spelling of a sign, "
        f"and no reading puts the columns in order. Rename them like 'y_-4', "
        "or read the file in R with check.names = FALSE."
    )


def same_time(time: float) -> float:
    """What makes two times one: 0.3 and 0.30000000000000004 are."""
    return float(f"{round(time, 14):.13g}")


def _value(name: TimedName, signed: bool, dot_means: str, exponent_sign: str) -> float:
    digits = name.time.lower().replace(",", ".").replace("e.", f"e{exponent_sign}")
    if name.gap.endswith("−"):
        return -float(digits)
    if not signed:
        return float(digits)
    prefix = "-" if name.gap[-1] == "-" else dot_means
    return float(prefix + digits) if prefix != "0." or "." not in digits else float("nan")


def _distinct(names: Sequence[TimedName], times: list[float]) -> list[float]:
    seen: dict[float, str] = {}
    for name, time in zip(names, times, strict=True):
        if (twin := seen.setdefault(same_time(time), name.column)) != name.column:
            raise DataError(
                f"Columns {twin!r} and {name.column!r} have the same time. Rename one, or list it "
                "under exclude."
            )
    return times
