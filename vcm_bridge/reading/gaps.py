"""Missing values: refused, with what each remedy would cost, or dropped as the options say."""

import shlex
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from vcm_bridge.arrays import Array, BoolArray
from vcm_bridge.errors import DataError, counted, listing
from vcm_bridge.notation.labels import label
from vcm_bridge.reading.columns.response_side import left_side
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.visits import KeptVisits


def without_gaps(visits: KeptVisits, options: DataOptions) -> KeptVisits:
    """Refuse missing values, or drop the rows that the chosen rule cannot mend."""
    required = _required(visits, options)
    covariates = {} if options.missing == "ewma" else visits.variables.values
    if gaps := gaps_by_visit(visits, {**required, **covariates}):
        lost = np.logical_or.reduce(list(gaps.values()))
        counts = counted({name: int(gap.sum()) for name, gap in gaps.items()})
        advice = list(_lossless_remedies(visits, [k for k in gaps if k not in required]))
        if options.missing == "error":
            where = visits.table.place(np.flatnonzero(lost))
            advice.append(_costly_remedies(visits, gaps, lost, options))
            raise DataError(f"Missing values: {counts}; see {where}. {' '.join(advice)}")
        visits = _without(visits, lost, f"for missing values ({counts})", " ".join(advice))
    if options.missing != "ewma" or not (unmeasured := _unmeasured(visits)):
        return visits
    gone = np.logical_or.reduce(list(unmeasured.values()))
    who = listing(sorted(label(visits.ids[i]) for i in np.flatnonzero(gone)))
    reason = f"because {who} have no value to impute from in one of {listing(unmeasured)}"
    return _without(visits, gone[visits.variables.subject_index], reason, "")


def _required(visits: KeptVisits, options: DataOptions) -> dict[str, Array]:
    """What is never imputed, by the name of its column, or else as its expression."""
    left = left_side(options, visits.sources)
    response = options.response if left.names == [options.response] else left.text
    sizes = {name: visits.sizes[role] for role, name in options.sizes.items()}
    return {options.time: visits.variables.time, response: visits.response, **sizes}


def gaps_by_visit(visits: KeptVisits, columns: Mapping[str, Array]) -> dict[str, BoolArray]:
    """(N,) marks of the missing values, for each column that has any."""
    spread = visits.variables.per_visit
    return {k: np.isnan(spread(column)) for k, column in columns.items() if np.isnan(column).any()}


def _unmeasured(visits: KeptVisits) -> dict[str, BoolArray]:
    """(n,) marks of the subjects without any value, for each covariate that has such."""
    variables = visits.variables
    gappy = {name: column for name, column in variables.values.items() if np.isnan(column).any()}
    marks = {name: np.isnan(variables.first_recorded(column)) for name, column in gappy.items()}
    return {name: none for name, none in marks.items() if none.any()}


def _lossless_remedies(visits: KeptVisits, gappy: list[str]) -> Iterator[str]:
    variables = visits.variables
    once = []
    for name in gappy:
        column = variables.per_visit(variables.values[name])
        first, blank = variables.per_visit(variables.first_recorded(column)), np.isnan(column)
        if (blank & ~np.isnan(first)).any() and (blank | (column == first)).all():
            once.append(name)
    if once:
        yield (
            f"No subject has two values of {listing(once)}, as with baselines given once. To hold "
            f"each subject's value, set time_invariant: --time-invariant {_flag(once)}."
        )
    if visits.table.wide_rows is not None and (
        partial := [k for k in gappy if _skips_a_time(visits, k)]
    ):
        yield (
            f"The numbers in the columns of {listing(partial)} were taken as times, and some of "
            "the response's times have no such column. If they are separate baselines, list them "
            "one by one under time_invariant."
        )
    if (others := [name for name in gappy if name not in once]) and len(others) <= 12:
        yield f"To leave the incomplete covariates out: --exclude {_flag(others)}."


def _skips_a_time(visits: KeptVisits, name: str) -> bool:
    time, column = visits.variables.time, visits.variables.per_visit(visits.variables.values[name])
    return 0 < len(np.unique(time[~np.isnan(column)])) < len(np.unique(time))


def _flag(names: list[str]) -> str:
    return shlex.quote(",".join(f'"{name}"' if "," in name else name for name in names))


def _costly_remedies(
    visits: KeptVisits, gaps: Mapping[str, BoolArray], lost: BoolArray, options: DataOptions
) -> str:
    drop = f"Setting the option missing (--missing) to 'drop' would lose {_loss(visits, lost)}"
    required = _required(visits, options)
    imputable = [gap for name, gap in gaps.items() if name not in required]
    if not imputable:
        return f"{drop}."
    lost = np.zeros(len(lost), dtype=bool)
    for marks in (
        *(gaps.get(k, lost) for k in required),
        *_unmeasured(visits).values(),
    ):
        lost = lost | visits.variables.per_visit(marks)
    invented = sum(int((gap & ~lost).sum()) for gap in imputable)
    costs = [f"impute {invented:,} values that were not measured"] * bool(invented)
    costs += [f"lose {_loss(visits, lost)}"] * bool(lost.any())
    return f"{drop}; 'ewma' would {' and '.join(costs)}."


def _loss(visits: KeptVisits, lost: BoolArray) -> str:
    n_lost = len(visits.ids) - len(np.unique(visits.variables.subject_index[~lost]))
    subjects = f", and with them {n_lost:,} of {len(visits.ids):,} subjects" if n_lost else ""
    return f"{lost.sum():,} of {len(lost):,} rows{subjects}"


def _without(visits: KeptVisits, lost: BoolArray, reason: str, advice: str) -> KeptVisits:
    if lost.all():
        advice = advice or "Exclude the emptiest columns."
        raise DataError(f"Every row would be dropped {reason}. {advice}")
    loss = _loss(visits, lost)
    note = f"Dropped {loss}{',' * loss.endswith('subjects')} {reason}."
    if lost.mean() <= 0.5:
        return visits.take(np.flatnonzero(~lost), note)
    visits = visits.take(np.flatnonzero(~lost))
    return replace(visits, table=visits.table.doubted(f"{note} {advice}".strip()))
