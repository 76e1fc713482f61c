"""Deciding whether a column is numeric or a factor, and reading it as such."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from vcm_bridge.arrays import Array, BoolArray
from vcm_bridge.errors import DataError
from vcm_bridge.notation.labels import label, loosely
from vcm_bridge.preparation.levels import ordered_levels
from vcm_bridge.reading.columns.numerals import MISSING, not_a_number, spelled_as, try_numbers
from vcm_bridge.reading.columns.value_labels import is_labelled_factor, labels_in_use
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.table import CellTable, distinct_text

MOST_UNDECLARED_LEVELS = 50
_LIKE_A_NUMBER = re.compile(r"[-+−(<>≤≥~$€£¥=\"' ]*[.,]?\d")
_CLASS = re.compile(r"[<>≤≥].*|[\d.]+ ?([a-z]* ?\+|.*(or|and) [a-z]+).*|\d+(st|nd|rd|th)\b.*", re.I)
_SPAN = re.compile(
    r"\(?(\d+(?:\.\d+)?) ?[a-z]* ?(?:[-–]|to|,(?=.*\]))[ <]*(\d+(?:\.\d+)?)\D*", re.I
)


def read_covariate(
    table: CellTable, name: str, options: DataOptions, n_subjects: int
) -> tuple[Array, tuple[str, ...] | None]:
    """Numbers and None, or a factor's codes and its levels, the reference first. NaN is missing."""
    declared = options.factors or {}
    if name in declared or name in table.levels or is_labelled_factor(table, name):
        values, levels = read_labels(table, name)
        order, reference = table.levels.get(name, ()), declared.get(name)
        if name in table.value_labels:
            used = labels_in_use(table, name)
            order = [text or code for code, text in used.items()]
            if reference is not None and label(reference) not in order:
                reference = used.get(label(reference)) or reference
        return ordered_levels(values, levels, order, name, reference)
    values, stray = try_numbers(table, name, options)
    if not stray.any():
        return values, None
    remedy = "If it is categorical, list it under factors; to leave it out, under exclude."
    if not np.isnan(values).all():
        raise DataError(f"{_mixture(table, name, ~np.isnan(values), stray)} {remedy}")
    values, levels = read_labels(table, name)
    if doubt := _doubt(levels, n_subjects):
        raise DataError(f"{table.quote(name, int(stray.argmax()))}, and {doubt}. {remedy}")
    return ordered_levels(values, levels, (), name, None)


def read_labels(table: CellTable, name: str) -> tuple[Array, list[str]]:
    """Each row's place among the column's distinct labels, NaN where it has none."""
    codes, texts = distinct_text(table.cells(name))
    # A file that has its own mark for missing, or declares "NA" as a level, means North America.
    spellings = ("",) if name in table.levels or table.marks_missing else MISSING
    present = ~spelled_as(pa.array(texts, pa.string()), spellings)
    if labels := table.value_labels.get(name):
        texts = [labels.get(text, text) for text in texts]
    places = np.where(present, np.cumsum(present) - 1, np.nan)
    return places[codes], [text for text, kept in zip(texts, present, strict=True) if kept]


def _mixture(table: CellTable, name: str, numeric: BoolArray, stray: BoolArray) -> str:
    if numeric.sum() >= stray.sum():
        return not_a_number(table, name, stray)
    return f"{table.quote(name, int(numeric.argmax()))}, a number among text."


def _is_malformed_number(text: str) -> bool:
    """Whether it starts as a number does, and is no class such as <6m, 18-25, 65+ or 2nd."""
    span = _SPAN.fullmatch(text)
    is_class = _CLASS.fullmatch(text) or (span and float(span[1]) < float(span[2]))
    return bool(_LIKE_A_NUMBER.match(text)) and not is_class


def _doubt(levels: Sequence[str], n_subjects: int) -> str | None:
    """Why text that nobody declared a factor should not be taken for one."""
    # Two labels make one term, whose curve is their difference whatever numbers they stand for.
    if len(levels) != 2 and 2 * sum(map(_is_malformed_number, levels)) > len(levels):
        return "such cells are not plain numbers: remove any units, and turn dates into numbers"
    if len(levels) > MOST_UNDECLARED_LEVELS or len(levels) >= max(n_subjects, 8):
        return f"with {len(levels)} distinct labels it looks like a name or a comment"
    seen: dict[str, str] = {}
    for level in levels:
        if (twin := seen.setdefault(loosely(level), level)) != level:
            return f"its labels {twin!r} and {level!r} differ only by case or spaces"
    return None
