"""What value labels make of a column of codes, whichever program attached them."""

import re

import numpy as np

from vcm_bridge.notation.labels import label, level_key
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.table import CellTable, distinct_text

_MEANS_MISSING = re.compile(
    r"missing|unknown|refus|declined|prefer not|skipped|undetermined|illegible|invalid"
    r"|(don['’]?t|do not|does not|doesn['’]?t|can['’]?t|cannot) (know|say|remember|apply)"
    r"|\bno (answer|response|data|reply|information)|non-?response|inapplicable"
    r"|\bnot (applicable|answered|asked|available|known|done|recorded|measured|stated|reported"
    r"|assessed|ascertained|collected|sure)|^\W*(n\.?/?a|dk|nk|unk|mis|iap|niu)\b\W*$|\bdk/"
    r"|fehlend|keine angabe|unbekannt|verweigert|weiß nicht|manquant|inconnu|ne sait pas"
    r"|no sabe|no contesta|desconocido|perdido",
    re.I,
)
_MISSING_CODE = re.compile(r"-9+|-[78]{2,}|-?9{2,}[6-9]")


def labels_in_use(table: CellTable, name: str) -> dict[str, str | None]:
    """The codes that the column holds, in rising order, each with its label if it has one."""
    codes = sorted(distinct_text(table.cells(name))[1], key=_rank)
    return {code: table.value_labels[name].get(code) for code in codes if code}


def is_labelled_factor(table: CellTable, name: str) -> bool:
    """Numbers are categories if all have labels. A label on some, as "90 or older", is a remark."""
    if name not in table.value_labels:
        return False
    used = labels_in_use(table, name)
    return all(used.values()) or all(isinstance(level_key(code), str) for code in used)


def level_codes(table: CellTable, name: str) -> dict[str, str]:
    """For each level that a label makes, the code behind it."""
    return {label(level_key(text)): code for code, text in table.value_labels.get(name, {}).items()}


def label_remarks(
    table: CellTable, name: str, as_factor: bool, options: DataOptions
) -> tuple[list[str], list[str]]:
    """The notes and the warnings that a column's labels earn."""
    notes = [table.factor_notes[name]] if as_factor and name in table.factor_notes else []
    if name not in table.value_labels:
        return notes, []
    used = {code: text for code, text in labels_in_use(table, name).items() if text}
    suspect = {
        code: text
        for code, text in used.items()
        if _MEANS_MISSING.search(text) or (not as_factor and _MISSING_CODE.fullmatch(code))
    }
    doubts = []
    if suspect:
        places, codes = distinct_text(table.cells(name))
        count = np.isin(places, [k for k, code in enumerate(codes) if code in suspect]).sum()
        doubts.append(
            f"Column {name!r} has {_shown(suspect)} in {count:,} rows, which looks like a code for "
            f"missing, but the file does not declare it so, and it is used as a "
            f"{'level' if as_factor else 'value'}. If it means missing, list the label under "
            "na_values."
        )
    if used and not as_factor:
        remedy = (
            ""
            if name in options.roles.values()
            else " If it is categorical, list it under factors."
        )
        notes.append(
            f"Column {name!r} is used as numbers, without its labels: {_shown(used)}.{remedy}"
        )
    return notes, doubts


def _shown(labels: dict[str, str], most: int = 5) -> str:
    pairs = [f"{code} ({text!r})" for code, text in labels.items()]
    return ", ".join(pairs[:most]) + f" and {len(pairs) - most} more" * (len(pairs) > most)


def _rank(code: str) -> tuple[bool, float | str]:
    key = level_key(code)
    return isinstance(key, str), key
