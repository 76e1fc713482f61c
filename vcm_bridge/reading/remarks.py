"""What the user is told about how a panel was built."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.errors import counted, listing
from vcm_bridge.notation.labels import loosely
from vcm_bridge.notation.packed_dates import packed_remedy
from vcm_bridge.preparation.recipe import Preparation
from vcm_bridge.reading.columns.ids import GAPS_OR_IDS
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.visits import KeptVisits

# Among fewer subjects, a change in just one of them is no sign of a slip.
_MANY_SUBJECTS = 10
_SUMMARY = re.compile(r"(grand |sub)?totals?:?|sum|summe|gesamt|mean|average|median|overall", re.I)


def cautions(
    visits: KeptVisits, columns: Mapping[str, Array], response: Array, options: DataOptions
) -> Iterator[str]:
    """What is legal, and more likely a mistake than not."""
    yield from visits.table.doubts
    constant = [name for name, values in columns.items() if values.min() == values.max()]
    constant += [name for name, levels in visits.variables.levels.items() if len(levels) == 1]
    if constant:
        yield (
            "Constant covariates cannot be told from the intercept, so their curves are zero: "
            f"{listing(constant)}."
        )
    if response.min() == response.max() and options.family == "gaussian":
        yield f"The response, {options.response!r}, is constant: there is nothing to explain."
    if not visits.table.marks_missing and (odd := sorted(GAPS_OR_IDS.intersection(visits.ids))):
        yield (
            f"{listing(odd)} in column {options.subject_column!r} was taken as a subject's id. "
            "If it means missing, empty those cells."
        )
    if totals := [key for key in visits.ids if isinstance(key, str) and _SUMMARY.fullmatch(key)]:
        yield (
            f"{listing(totals)} in column {options.subject_column!r} was taken as a subject. If it "
            "sums up the other rows, remove it, or filter it out."
        )
    if not visits.dated and (remedy := packed_remedy(visits.variables.time)):
        yield (
            f"The times in {options.time!r} look like dates ({visits.variables.time[0]:.15g}), and "
            f"were read as plain numbers, with false gaps between years. If they are dates, "
            f"{remedy}."
        )
    for name, levels in visits.variables.levels.items():
        if alike := _spelled_alike(levels):
            yield (
                f"Column {name!r} has levels that differ only in spelling, and are kept apart: "
                f"{listing(alike)}. If they mean the same, spell them alike."
            )
    if slips := dict(_changes_in_one_subject(visits, options)):
        yield (
            f"Taken as time-varying for a change within one subject only: {listing(slips)} (see "
            f"{visits.table.place(sorted(slips.values()))}). If that is a slip, correct it or "
            "list the column under time_invariant."
        )


def _spelled_alike(levels: Iterable[str]) -> list[str]:
    """Those that agree with another but for case, spaces, letters' width or a final stop."""
    groups = defaultdict(list)
    for level in levels:
        groups[loosely(unicodedata.normalize("NFKC", level)).rstrip(".")].append(level)
    return [level for group in groups.values() if len(group) > 1 for level in group]


def _changes_in_one_subject(visits: KeptVisits, options: DataOptions) -> Iterator[tuple[str, int]]:
    variables, settled = visits.variables, {*options.time_varying, *options.time_invariant}
    for name, values in variables.values.items():
        if len(values) > len(visits.ids) >= _MANY_SUBJECTS and name not in settled:
            rows = np.flatnonzero(values != variables.per_visit(variables.per_subject(values)))
            subjects = variables.subject_index[rows]
            if len(rows) and subjects.min() == subjects.max() and not np.isnan(values).any():
                yield name, int(rows[0])


def plain_notes(visits: KeptVisits, options: DataOptions) -> Iterator[str]:
    """What is sound, and worth knowing."""
    for name, levels in visits.variables.levels.items():
        if visits.table.marks_missing and (odd := sorted(GAPS_OR_IDS.intersection(levels))):
            yield (
                f"{listing(odd)} in column {name!r} is text in the file, and so a level. If it "
                "means missing, list it under na_values."
            )


def response_notes(visits: KeptVisits, response: Array, options: DataOptions) -> Iterator[str]:
    """How the response is modelled, where that may be other than the user expects."""
    if options.weights:
        yield (
            f"The weights in {options.weights!r} are precision weights: each divides the variance "
            "of its visit's response. They are not survey weights."
        )
    if visits.response_levels:
        zero, one = visits.response_levels
        yield (
            f"In the response, {options.response!r}, {one!r} counts as 1 and {zero!r} as 0. To "
            f"reverse that, give {one!r} as its reference level under factors."
        )
    if options.family != "gaussian":
        return
    low, high = response.min(), response.max()
    if low < high and len(response) > 2 and ((response == low) | (response == high)).all():
        kind, scale = (
            "takes two values only",
            "in its mean (for 0 and 1, in probability), not log odds",
        )
        remedy = "For odds ratios, set family='binomial'."
    elif low >= 0 and (response % 1 == 0).all() and low < high and np.median(response) < 100:
        kind, scale = "looks like a count", "in its mean, not log rates"
        remedy = "For rate ratios, set family='negative-binomial' or 'poisson'."
    else:
        return
    yield (
        f"The response, {options.response!r}, {kind}. The model is linear: curves are differences "
        f"{scale}, and fitted values may leave its range. {remedy}"
    )


def imputation_note(visits: KeptVisits, preparation: Preparation) -> Iterator[str]:
    """How many values were imputed, and how, if any were."""
    variables = visits.variables
    gaps = {k: int(np.isnan(v).sum()) for k, v in variables.values.items() if np.isnan(v).any()}
    if gaps:
        yield (
            "Missing values were imputed within each subject by an exponentially weighted moving "
            f"average with half-life {preparation.learnt['half_life']:g}: {counted(gaps)}."
        )


def steps(preparation: Preparation, options: DataOptions) -> Iterator[tuple[str, str]]:
    """The preparation in words, for the report."""
    if options.filter:
        yield "Filter", options.filter
    if options.missing != "error":
        rule = "rows dropped" if options.missing == "drop" else "imputed within subjects (ewma)"
        yield "Missing values", rule
    if factors := [
        f"{name} ({len(levels)} levels, reference {levels[0]!r})"
        for name, levels in preparation.levels.items()
    ]:
        yield "Factors", "; ".join(factors[:20]) + f"; {len(factors)} in all" * (len(factors) > 20)
    if options.time_invariant:
        yield "Held at the first visit", listing(options.time_invariant)
    if options.formula:
        yield "Formula", " ".join(options.formula.split())
    if options.standardize:
        yield "Scaling", "numeric terms centred and divided by their standard deviations"
    if options.interactions != "none":
        yield "Interactions", f"two-way, among {options.interactions} terms"
