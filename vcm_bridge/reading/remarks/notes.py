"""A panel's warnings, its notes, and its preparation in words."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.errors import counted, listing
from vcm_bridge.families.support import whole
from vcm_bridge.notation.labels import likeness
from vcm_bridge.notation.packed_dates import packed_remedy
from vcm_bridge.notation.short_years import may_cross_2000
from vcm_bridge.preparation.recipe import Preparation
from vcm_bridge.reading.columns.ids import GAPS_OR_IDS
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.remarks.subjects import id_doubts, slip_doubts
from vcm_bridge.reading.remarks.values import alias_doubts, code_doubts
from vcm_bridge.reading.visits import KeptVisits

TIME_UNIT = "Unit of time"  # the step by which new rows' times are read
_MANY_REPEATS = 1.2  # an average of counts by which a model's standard errors would fall a tenth


def cautions(
    visits: KeptVisits,
    preparation: Preparation,
    columns: Mapping[str, Array],
    response: Array,
    options: DataOptions,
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
    if response.min() == response.max() and options.continuous:
        yield f"The response, {options.response!r}, is constant: there is nothing to explain."
    yield from _weight_doubts(visits, options)
    yield from id_doubts(visits, options)
    if not visits.dated and (remedy := packed_remedy(visits.variables.time)):
        yield (
            f"The times in {options.time!r} look like dates ({visits.variables.time[0]:.15g}), and "
            f"were read as plain numbers, with false gaps between years. If they are dates, "
            f"{remedy}."
        )
    if not visits.dated and not visits.time_unit and may_cross_2000(visits.variables.time):
        yield (
            f"The times in {options.time!r} look like two-digit years on both sides of 2000, and "
            "were read as plain numbers, in which 0 comes before 99. If they are years, write "
            "them with four digits."
        )
    for name, levels in visits.variables.levels.items():
        if alike := _spelled_alike(levels):
            yield (
                f"Column {name!r} has levels that differ only in spelling, and are kept apart: "
                f"{listing(alike)}. If they mean the same, spell them alike."
            )
    read = {k: v for k, v in visits.variables.values.items() if k not in preparation.carried}
    as_read = replace(visits, variables=replace(visits.variables, values=read))
    yield from slip_doubts(as_read, options)
    yield from code_doubts(as_read, options)
    yield from alias_doubts(visits.variables, columns, preparation)


def _weight_doubts(visits: KeptVisits, options: DataOptions) -> Iterator[str]:
    """A warning for weights that may count repeats, and would then say far more than they do."""
    if (weights := visits.sizes.get("weights")) is None or options.continuous:
        return
    if (whole(weights) % 1 == 0).all() and weights.mean() > _MANY_REPEATS:
        counted_by = "trials" if options.family == "binomial" else "exposure"
        yield (
            f"The weights in {options.weights!r} are whole numbers that average "
            f"{weights.mean():,.1f}. They were taken as sampling weights, of which only the ratios "
            "matter, and not as counts of repeats. If a row stands for that many responses, give "
            f"their total and their number under {counted_by}, or repeat the row. If not, dividing "
            "the weights by their average gives the same fit without this warning."
        )


def _spelled_alike(levels: Iterable[str]) -> list[str]:
    groups = defaultdict(list)
    for level in levels:
        groups[likeness(level)].append(level)
    return [level for group in groups.values() if len(group) > 1 for level in group]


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
    if options.weights and options.continuous:
        yield (
            f"The weights in {options.weights!r} are precision weights: each divides the variance "
            "of its visit's noise, and only their ratios matter."
        )
    elif options.weights:
        yield (
            f"The weights in {options.weights!r} are sampling weights of the visits: each is "
            "divided by their average, and multiplies its visit's log likelihood."
        )
    if visits.response_levels:
        zero, one = visits.response_levels
        yield (
            f"In the response, {options.response!r}, {one!r} counts as 1 and {zero!r} as 0. To "
            f"reverse that, give {one!r} as its reference level under factors."
        )
    if not options.continuous:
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


def steps(
    visits: KeptVisits, preparation: Preparation, options: DataOptions
) -> Iterator[tuple[str, str]]:
    """The preparation in words, for the report."""
    if visits.time_unit:
        yield TIME_UNIT, visits.time_unit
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
