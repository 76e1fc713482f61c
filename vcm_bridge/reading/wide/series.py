"""Which columns of a wide table are one variable at several times."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

from vcm_bridge.errors import DataError
from vcm_bridge.notation.elapsed import time_unit
from vcm_bridge.notation.labels import loosely
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.table import CellTable
from vcm_bridge.reading.wide.names import TimedName, by_stem, same_time, series_times

# What may stand beside a number that is a time: a single letter, a sign, a unit or an occasion.
_TIME_WORD = re.compile(
    r"(?:[a-z]|neg|min(?:us|ute)?|plus|pos|pre|post|base(?:line)?|fu|time|tp|visit|wave|sec(?:ond)?"
    r"|hr|hour|day|wk|week|mo|mon|mth|month|yr|year)s?"
)
_OCCASION = re.compile(
    r"base(line)?|bl|screen(ing)?|pre|post|first|last|final|end|eo[st]|f(ollow)?up?"
)


@dataclass(frozen=True)
class Series:
    """A variable's columns, and their times."""

    name: str
    columns: Sequence[str]
    times: Sequence[float]
    form: TimedName | None = None  # of its first column's name, if the times are in the names
    spelled: Sequence[str] = ()  # the times as those names have them

    @property
    def by_time(self) -> dict[float, str]:
        return dict(zip(map(same_time, self.times), self.columns, strict=True))

    @property
    def dated(self) -> bool:
        return self.form is not None and self.form.dated

    def counts_from(self, *starts: int) -> bool:
        """Whether its times could as well number the columns."""
        return any(sorted(self.times) == [*range(k, k + len(self.times))] for k in starts)


def response_names(groups: Sequence[list[TimedName]], response: str) -> list[TimedName] | None:
    """The columns named after the response or, failing that, by their times alone."""
    own = loosely(response)
    with_word = re.escape(own) + r"(?:[_.-][a-z]+|t|time|day|week|wk|month|year|visit)"
    for wanted in (re.escape(own), with_word, "", "x"):
        found = [g for g in groups if len(g) > 1 and re.fullmatch(wanted, loosely(g[0].stem))]
        if wanted == "x" != own:
            # x1, x2, ... are far more likely to be covariates than R's names for times.
            found = [group for group in found if not _numbered(group)]
        if found:
            return max(found, key=lambda group: (not group[0].unit, len(group)))
    return None


def _numbered(group: Sequence[TimedName]) -> bool:
    return {name.gap + name.time for name in group} == {str(k + 1) for k in range(len(group))}


def named_series(name: str, names: Sequence[TimedName], options: DataOptions) -> Series:
    columns = [one.column for one in names]
    times = series_times(names, options.date_order)
    return Series(name, columns, times, names[0], [one.time for one in names])


def matrix_series(name: str, parts: Mapping[str, str], options: DataOptions) -> Series:
    """With the times in the matrix's column names or, if they have none, 1, 2, ..."""
    whole = [group for group in by_stem(parts.items()) if len(group) == len(parts)]
    if whole and not _unnamed(parts):
        return named_series(name, whole[0], options)
    return Series(name, list(parts), [float(j + 1) for j in range(len(parts))])


def _unnamed(parts: Mapping[str, str]) -> bool:
    return list(parts.values()) == [str(j + 1) for j in range(len(parts))]


def varying_matrices(table: CellTable, response: Series, options: DataOptions) -> Iterator[Series]:
    """The other matrices whose columns are the response's times, by name or by their number."""
    for name, parts in table.matrices.items():
        if name == response.name or {name, *parts}.intersection(options.time_invariant):
            continue
        with suppress(DataError):
            series, forced = matrix_series(name, parts, options), name in options.time_varying
            numbered = _unnamed(parts) or (series.form is not None and series.counts_from(1))
            if series.form and series.by_time.keys() == response.by_time.keys():
                yield series
            elif len(parts) == len(response.times) and (numbered or forced):
                yield Series(name, series.columns, response.times)
            elif series.form and _follows(series, response, forced, subset=False):
                yield series


def covariate_series(
    groups: Sequence[list[TimedName]],
    response: Series,
    named: Collection[str],
    options: DataOptions,
) -> tuple[list[Series], list[Series]]:
    """The series that follow the response's times, and those that only look as if they might."""
    asked = {loosely(name) for name in named}
    found = []
    for group in groups:
        if len(group) > 1 and group[0].stem and group[0].dated == response.dated:
            with suppress(DataError):
                found.append(named_series(_variable(group[0], response), group, options))
    times, taken = response.by_time.keys(), set(response.columns)
    varying, others = [], []
    for series in sorted(found, key=lambda series: -len(series.by_time.keys() & times)):
        if taken.intersection(series.columns) or not series.by_time.keys() & times:
            continue
        # y_m4 and y_m2 beside y_0, y_2 and y_4 are the response at -4 and -2.
        akin = resembles(series.columns[0], response) and (
            not times <= series.by_time.keys() or in_another_unit(series.columns[0], response)
        )
        forced = loosely(series.name) in asked
        units = {time_unit(one.form.unit) for one in (series, response) if one.form} - {None}
        if (forced or not (akin or len(units) > 1)) and _follows(series, response, forced):
            varying.append(series)
        else:
            others.append(series)
        taken.update(series.columns)
    place = {one.column: k for k, group in enumerate(groups) for one in group[:1]}
    return sorted(varying, key=lambda series: place[series.columns[0]]), others


def resembles(column: str, response: Series) -> bool:
    """Whether a column is named as the response's are, whatever follows the stem."""
    if response.form is None:
        return False
    if response.form.stem in ("", "X"):
        return bool(re.match(r"X?[-−+.]*\d", column))
    name = re.escape(response.name)
    # In y1_y and y_1y the time may come first or last.
    last, first = rf"{name}[\W\d_].*", rf".*[\W\d_]{name}"
    usual = [form for form in (last, first) if re.fullmatch(form, response.form.column, re.I)]
    if usual == [last, first] and not re.search(r"\d", column):
        usual = [last]
    return any(re.fullmatch(form, column, re.I) for form in usual or [last])


def may_be_a_time(column: str, response: Series) -> bool:
    """Whether a name that `resembles` the response's holds a time, as y_m4 does and y_lag1 not."""
    usual, words = loosely(response.columns[0]), _words(column, response)
    return bool(re.search(r"\d", _rest(column, response))) and all(
        _TIME_WORD.fullmatch(word) or time_unit(word) or word in usual for word in words
    )


def names_an_occasion(column: str, response: Series) -> bool:
    """Whether such a name is of a visit without a time, as y_baseline is."""
    return any(map(_OCCASION.fullmatch, _words(column, response)))


def in_another_unit(column: str, response: Series) -> bool:
    """Whether such a name is as y_1y is beside y_3m."""
    own, usual = (
        [time_unit(word) for word in _words(name, response)]
        for name in (column, response.columns[0])
    )
    return len(own) == len(usual) == 1 and None not in (*own, *usual) and own != usual


def _rest(column: str, response: Series) -> str:
    own = re.escape(response.name.casefold())
    return re.sub(rf"^{own}(?![a-z])|{own}$", "", column.casefold(), count=1)


def _words(column: str, response: Series) -> list[str]:
    return re.findall(r"[^\W\d_]+", _rest(column, response))


def _variable(name: TimedName, response: Series) -> str:
    """dose_week4 is dose, if y_week4 is y."""
    word = response.form.stem[len(response.name) :] if response.form else ""
    own = response.form and loosely(response.form.stem).startswith(loosely(response.name))
    stem = (name.stem.removesuffix(word) if own else "") or name.stem
    same_unit = response.form is None or name.unit in ("", response.form.unit)
    return stem if same_unit else f"{stem}_{name.unit}"


def _follows(series: Series, response: Series, forced: bool, subset: bool = True) -> bool:
    own, times = series.by_time.keys(), response.by_time.keys()
    shared = len(own & times)
    if forced or shared < 2:
        return forced and shared > 0
    glued = series.form and response.form and not series.form.gap and response.form.gap
    if not series.counts_from(0, 1):
        # il6, il7 and il14 are no series, though the response has y_7 and y_14.
        return 2 * shared >= len(own) and (not glued or own <= times or own >= times)
    # Numbered columns, as pc_1 to pc_3 or x1 to x500, need nearly the response's times and form.
    if glued:
        return own == times and series.counts_from(0)
    if 0 in own:
        return 2 * shared > max(len(own), len(times)) and (subset or own >= times)
    return len(own ^ times) <= min(1, shared // 3)
