"""Deciding whether a column is numeric or a factor, and reading it as such."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from vcm_bridge.arrays import Array, BoolArray
from vcm_bridge.errors import DataError, OptionError, unknown
from vcm_bridge.notation.labels import label, level_key, loosely
from vcm_bridge.preparation.variables import recoded
from vcm_bridge.reading.columns.numerals import MISSING, not_a_number, spelled_as, try_numbers
from vcm_bridge.reading.columns.value_labels import is_labelled_factor, labels_in_use
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.table import CellTable, distinct_text

MOST_UNDECLARED_LEVELS = 50
_LIKE_A_NUMBER = re.compile(r"[-+−(<>≤≥~$€£¥=\"' ]*[.,]?\d")


def read_covariate(
    table: CellTable, name: str, options: DataOptions, n_subjects: int
) -> tuple[Array, tuple[str, ...] | None]:
    """Numbers and None, or a factor's codes and its levels, the reference first. NaN is missing."""
    declared = options.factors or {}
    if name in declared or name in table.levels or is_labelled_factor(table, name, options):
        values, levels = read_labels(table, name, options)
        order, reference = table.levels.get(name, ()), declared.get(name)
        if name in table.value_labels:
            used = labels_in_use(table, name, options)
            order = [text or code for code, text in used.items()]
            if reference is not None and label(reference) not in order:
                reference = used.get(label(reference)) or reference
        return _ordered(values, levels, order, name, reference)
    values, stray = try_numbers(table, name, options)
    if not stray.any():
        return values, None
    remedy = "If it is categorical, list it under factors; to leave it out, under exclude."
    if not np.isnan(values).all():
        raise DataError(f"{_mixture(table, name, ~np.isnan(values), stray)} {remedy}")
    values, levels = read_labels(table, name, options)
    if doubt := _doubt(levels, n_subjects):
        raise DataError(f"{table.quote(name, int(stray.argmax()))}, and {doubt}. {remedy}")
    return _ordered(values, levels, (), name, None)


def read_labels(table: CellTable, name: str, options: DataOptions) -> tuple[Array, list[str]]:
    """Each row's place among the column's distinct labels, NaN where it has none."""
    codes, texts = distinct_text(table.cells(name))
    # A file that has its own mark for missing, or declares "NA" as a level, means North America.
    spellings = ("",) if name in table.levels or table.marks_missing else MISSING
    present = ~spelled_as(pa.array(texts, pa.string()), (*spellings, *options.na_values))
    if labels := table.value_labels.get(name):
        texts = [labels.get(text, text) for text in texts]
        present &= ~spelled_as(pa.array(texts, pa.string()), ("", *options.na_values))
    places = np.where(present, np.cumsum(present) - 1, np.nan)
    return places[codes], [text for text, kept in zip(texts, present, strict=True) if kept]


def _mixture(table: CellTable, name: str, numeric: BoolArray, stray: BoolArray) -> str:
    if numeric.sum() >= stray.sum():
        return not_a_number(table, name, stray)
    return f"{table.quote(name, int(numeric.argmax()))}, a number among text."


def _doubt(levels: Sequence[str], n_subjects: int) -> str | None:
    """Why text that nobody declared a factor should not be taken for one."""
    if 2 * sum(bool(_LIKE_A_NUMBER.match(level)) for level in levels) > len(levels):
        return "such cells are not plain numbers: remove any units, and turn dates into numbers"
    if len(levels) > MOST_UNDECLARED_LEVELS or len(levels) >= max(n_subjects, 8):
        return f"with {len(levels)} distinct labels it looks like a name or a comment"
    seen: dict[str, str] = {}
    for level in levels:
        if (twin := seen.setdefault(loosely(level), level)) != level:
            return f"its labels {twin!r} and {level!r} differ only by case or spaces"
    return None


def _ordered(
    codes: Array, labels: Sequence[str], declared: Sequence[str], name: str, reference: object
) -> tuple[Array, tuple[str, ...]]:
    """Levels in their declared order, or else sorted, so that the order of rows cannot matter."""
    rank = {level_key(level): place for place, level in enumerate(declared)}
    keys = sorted(set(map(level_key, labels)), key=lambda k: (rank.get(k, 0), type(k) is str, k))
    if reference is not None:
        alike = [key for key in keys if loosely(label(key)) == loosely(label(reference))]
        wanted = alike[0] if len(alike) == 1 else level_key(reference)
        if wanted not in keys:
            raise OptionError(unknown(f"level of {name!r}:", reference, map(label, keys)))
        keys.sort(key=lambda key: key != wanted)
    places = {key: place for place, key in enumerate(keys)}
    return recoded(codes, [places[level_key(text)] for text in labels]), tuple(map(label, keys))
