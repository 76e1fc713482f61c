"""The value of an expression in a table's columns: a filter, a response or a size."""

from collections.abc import Callable, Mapping
from functools import cache

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.errors import DataError, OptionError, listing
from vcm_bridge.preparation.expressions import Scope, check_date_comparisons, evaluate, label_doubts
from vcm_bridge.preparation.syntax import Node
from vcm_bridge.preparation.variables import Variables, recoded
from vcm_bridge.reading.columns.covariates import read_labels
from vcm_bridge.reading.columns.numerals import blank_cells, read_numbers
from vcm_bridge.reading.columns.times import holds_dates, read_times
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.table import CellTable


def computed(
    expression: Node,
    home: Callable[[str], CellTable],
    options: DataOptions,
    what: str,
    sources: dict[str, Array] | None = None,
) -> tuple[Array, list[str]]:
    """Its value in each row, and warnings for labels that no row has.

    `home` gives a column's table, and `what` is the expression's role. The columns that it used as
    numbers are put in `sources`.
    """
    gap_tests = (node for node in expression.walk() if (node.kind, node.value) == ("call", "is.na"))
    asked_for_gaps = {name for node in gap_tests for name in node.names}
    sources = {} if sources is None else sources

    @cache
    def labels(name: str) -> tuple[Array, list[str]]:
        codes, texts = read_labels(home(name), name)
        if name in asked_for_gaps:  # among numbers, so are "-" and "none"
            codes = np.where(blank_cells(home(name), name, options), np.nan, codes)
        return codes, texts

    def numbers(name: str) -> Array:
        try:
            return sources.setdefault(name, read_times(home(name), name, options).values)
        except DataError:
            codes, texts = labels(name)
            if set(texts) <= {"T", "F"}:  # which R reads as a logical
                return recoded(codes, [text == "T" for text in texts])
            if any(char.isdigit() for text in texts for char in text):
                raise
            raise OptionError(
                f"The {what} uses {name!r} as a number, but it holds labels: {listing(texts)}. "
                f"Compare it with one between quotes, as {name} == {texts[0]!r}."
            ) from None

    def known_labels(name: str) -> list[str] | None:
        declared = [
            *home(name).levels.get(name, ()),
            *home(name).value_labels.get(name, {}).values(),
        ]
        return None if dated(name) else list(dict.fromkeys([*labels(name)[1], *declared]))

    dated = cache(lambda name: holds_dates(home(name), name, options))
    check_date_comparisons(expression, dated)
    values = evaluate(expression, Scope(numbers, labels, dated=dated))
    return values, list(label_doubts(expression, known_labels))


def per_visit(
    expression: Node,
    homes: Mapping[str, CellTable],
    visits: Variables,
    options: DataOptions,
    what: str,
) -> tuple[Array, dict[str, Array], list[str]]:
    """(N,) its values, (N,) the columns of numbers that it used, and any warnings.

    A value is NaN only where one of its columns has a gap. The log of a negative number is infinite
    instead, so that no rule for gaps drops it.
    """

    @cache
    def home(name: str) -> CellTable:
        table = homes[name]
        return table if table.n_rows == len(visits.time) else table.take(visits.subject_index)

    if expression.kind == "name":
        name = expression.value
        values = visits.per_visit(read_numbers(homes[name], name, options))
        return values, {name: values}, []
    sources: dict[str, Array] = {}
    values, doubts = computed(expression, home, options, what, sources)
    gaps = np.zeros(len(visits.time), dtype=bool)
    for name in expression.names:
        gaps |= np.isnan(sources[name] if name in sources else read_labels(home(name), name)[0])
    return np.where(np.isnan(values) & ~gaps, np.inf, values), sources, doubts
