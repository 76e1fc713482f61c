"""Values that look like codes for missing, and terms that the others determine."""

from collections.abc import Iterator, Mapping

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.errors import listing
from vcm_bridge.notation.labels import label, level_key
from vcm_bridge.preparation.recipe import Preparation
from vcm_bridge.preparation.variables import Variables, recoded
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.visits import KeptVisits

_WHOLE_CODES = [
    *(digit * length for digit in "6789" for length in range(2, 10)),
    *("9" * length + last for last in "678" for length in range(1, 9)),
]
_CODES = frozenset(
    {-1.0, -7.0, -8.0, -9.0, 9.0}
    | {sign * float(code) for sign in (1, -1) for code in _WHOLE_CODES}
    | {s * float("9" * n + end) for s in (1, -1) for n in range(2, 7) for end in (".9", ".99")}
)
_NINES = [code for code in _CODES if set(label(code)) <= {"9", "."}]
_ALIASED = 1e-7  # of a column's spread: the tolerance of R's lm
_MOST_COLUMNS, _MOST_FACTOR_COLUMNS, _ROWS_FIRST_TRIED = 30, 500, 4000


def code_doubts(visits: KeptVisits, options: DataOptions) -> Iterator[str]:
    """A warning for values such as -999 that lie far from the rest of their column."""
    variables, found = visits.variables, {}
    columns = {**visits.sources, options.time: variables.time, **variables.values}
    for name, values in columns.items():
        if name in visits.table.value_labels:  # `label_remarks` knows what those mean
            continue
        if name in variables.levels:
            keys = map(level_key, variables.levels[name])
            values = recoded(values, [np.nan if isinstance(key, str) else key for key in keys])
        # A short run of visits is often followed by a late one, and led by one at -7.
        if codes := [k for k in _suspects(values) if name != options.time or not -99 < k < 100]:
            found[name] = (codes, np.flatnonzero(np.isin(variables.per_visit(values), codes)))
    if found:
        shown = [
            f"{name!r} has {', '.join(map(label, codes))} in {visits.table.place(rows, most=3)}"
            for name, (codes, rows) in list(found.items())[:5]
        ]
        name, (codes, _) = next(iter(found.items()))
        yield (
            f"Column {'; '.join(shown)}{f'; so have {len(found) - 5} more' * (len(found) > 5)}. "
            "That looks like a code for missing, far from the other values, and was used as a "
            f"value. If it means missing, list it under na_values, as {{{name!r}: "
            f"[{', '.join(map(label, codes))}]}}."
        )


def _suspects(values: Array) -> list[float]:
    if np.fmin.reduce(values) not in _CODES and np.fmax.reduce(values) not in _CODES:
        return []
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    plain = np.flatnonzero([value not in _CODES for value in distinct.tolist()])
    if len(plain) < 2:
        return []
    low, high = distinct[plain[[0, -1]]]
    gaps = np.maximum(low - distinct, distinct - high)
    negative = (distinct < 0) & (low >= 0)
    # A lone 88 may well be the end of a long tail, as may 99 unless it is very far out.
    nines = np.isin(distinct, _NINES)
    lone = (counts == 1) & (distinct > 0)
    reach = np.where(lone & (distinct < 100), 3, 1) * (high - low)
    found = (gaps >= 5) & (negative | (gaps > reach) & (nines | ~lone))
    # 9 is a code only beside others such as 0, 1 and 2.
    found &= (distinct != 9) | ~lone & (len(plain) == high - low + 1)
    return list(distinct[found].tolist())


def alias_doubts(
    variables: Variables, columns: Mapping[str, Array], preparation: Preparation
) -> Iterator[str]:
    """A warning for terms that are combinations of earlier ones and the intercept.

    Many terms are given to be selected from, and may well overlap, as regions and their parts do.
    Among those only the cells of interactions are named.
    """
    suspects = set(columns)
    if len(columns) > _MOST_COLUMNS:
        columns = {k: v for k, v in columns.items() if k in preparation.owners}
        suspects = {name for name in columns if ":" in preparation.owners[name]}
    if len(columns) > _MOST_FACTOR_COLUMNS or not suspects:
        return
    columns = {k: v for k, v in columns.items() if v.min() < v.max()}
    n_subjects = len(variables.first_visits)
    if sum(len(values) == n_subjects for values in columns.values()) >= n_subjects:
        columns = {k: v for k, v in columns.items() if len(v) > n_subjects}
    if not 1 < len(columns) < len(variables.time):
        return
    spread = [variables.per_visit(values) for values in columns.values()]
    # Columns that are independent in some rows are so in all.
    step = 1 + len(variables.time) // _ROWS_FIRST_TRIED
    if step > 1 and not _aliased([values[::step] for values in spread]):
        return
    found = (list(columns)[place] for place in _aliased(spread))
    if aliased := [name for name in found if name in suspects]:
        yield (
            f"Aliased terms: {listing(aliased)}. Each is a linear combination of the intercept and "
            "earlier terms, so their curves are not identified, though predictions are. Leave "
            "those out, or write an interaction with its main effects, as a * b."
        )


def _aliased(columns: list[Array]) -> list[int]:
    """Gram and Schmidt's process on the centred columns' triangular factor, which is small."""
    matrix = np.column_stack(columns)
    factor = np.asarray(np.linalg.qr(matrix - matrix.mean(axis=0), mode="r"))
    sizes, found = np.linalg.norm(factor, axis=0), []
    for place, column in enumerate(factor.T):
        if (left := np.linalg.norm(column)) <= _ALIASED * sizes[place]:
            found.append(place)
        else:
            factor[:, place + 1 :] -= np.outer(column, column @ factor[:, place + 1 :]) / left**2
    return found
