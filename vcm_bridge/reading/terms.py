"""The model's terms: which columns are covariates, and what is to be made of them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import chain

from vcm_bridge.errors import DataError, OptionError, listing, unknown
from vcm_bridge.notation.labels import label
from vcm_bridge.preparation.blocks import arguments, is_block
from vcm_bridge.preparation.expressions import (
    NO_LAGS,
    check_date_comparisons,
    check_function,
    is_condition,
    label_doubts,
)
from vcm_bridge.preparation.formula import (
    check_nesting,
    expand,
    factor_node,
    fully_coded,
    is_factor_node,
    with_pairs,
)
from vcm_bridge.preparation.levels import labelled, ordered_levels
from vcm_bridge.preparation.mixed_models import BUILT_IN, used_plainly, without_factor_calls
from vcm_bridge.preparation.other_visits import without_calls
from vcm_bridge.preparation.recipe import Preparation
from vcm_bridge.preparation.syntax import Node, column_node
from vcm_bridge.reading.columns.numerals import holds_truths, try_numbers
from vcm_bridge.reading.columns.response_side import spent_columns
from vcm_bridge.reading.columns.value_labels import is_labelled_factor
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.table import CellTable
from vcm_bridge.reading.visits import KeptVisits


def with_factors(
    tables: Sequence[CellTable], right_side: Node, options: DataOptions
) -> tuple[Node, DataOptions]:
    """Make the formula's calls of factor() the option `factors`.

    As in R, a column of numbers that the formula also uses plainly stays numeric there.
    """
    called, given = without_factor_calls(right_side)[1], options.factors or {}
    references = called | {name: level for name, level in given.items() if level is not None}
    plain = used_plainly(right_side) - given.keys() if called else set()
    apart = {
        k for k in called if k == options.time or (k in plain and _numeric(tables, k, options))
    }

    def stand_in(name: str) -> Node:
        level = references[name]
        both = factor_node(name, None if level is None else label(level))
        return both if name in apart else column_node(name)

    factors = {k: level for k, level in {**given, **references}.items() if k not in apart}
    return without_factor_calls(right_side, stand_in)[0], replace(options, factors=factors)


def _numeric(tables: Sequence[CellTable], name: str, options: DataOptions) -> bool:
    table = _home(tables, name)
    declared = name in table.levels or is_labelled_factor(table, name)
    return not declared and not try_numbers(table, name, options)[1].any()


def _home(tables: Sequence[CellTable], name: str) -> CellTable:
    return next((table for table in tables if name in table.columns), tables[0])


def planned_terms(
    tables: Sequence[CellTable], right_side: Node, mentioned: Sequence[str], options: DataOptions
) -> Preparation:
    """The preparation that the formula and the options ask for, before it has seen a value."""
    right_side, calls = without_calls(right_side)
    terms = expand(right_side, _candidates(tables, options, mentioned))
    preparation = Preparation(
        tuple(terms),
        levels={},
        standardize=options.standardize,
        impute=options.missing == "ewma",
        half_life=options.half_life,
        held=frozenset(options.time_invariant),
    )
    for node in (node for node in dict.fromkeys(chain(*terms)) if not is_factor_node(node)):
        if is_block(node):
            arguments(node)
        inner = node.parts[0] if is_block(node) else node
        for call in (part for part in inner.walk() if part.kind == "call"):
            check_function(call)
    _check_uses(preparation.names, options)
    calls = {name: call for name, call in calls.items() if name in preparation.names}
    _check_uses([k for one in calls.values() for k in one.names if k != options.response], options)
    return replace(preparation, carried=calls)


def completed_terms(
    preparation: Preparation,
    right_side: Node,
    visits: KeptVisits,
    tables: Sequence[CellTable],
    options: DataOptions,
) -> Preparation:
    """Add what depends on the values: the factors' levels and coding, and the interactions."""
    variables, levels = visits.variables, dict(visits.variables.levels)
    for node in preparation.factor_nodes:
        name, reference = node.names[0], next((part.value for part in node.parts[1:]), None)
        levels[node.text] = ordered_levels(*labelled(variables, name), (), name, reference)[1]
    preparation = replace(preparation, levels=levels, codes=variables.codes)
    for node in dict.fromkeys(node for term in preparation.terms for node in term if node.parts):
        check_date_comparisons(node, lambda name: visits.dated and name == options.time)

    @cache
    def is_factor(node: Node) -> bool:
        if is_block(node):
            return node.value == "cut"
        return bool(preparation.factor_levels(node)) or is_condition(
            node, lambda k: k not in preparation.carried and holds_truths(_home(tables, k), k)
        )

    check_nesting(without_calls(right_side)[0], is_factor)
    preparation = replace(preparation, full=frozenset(fully_coded(preparation.terms, is_factor)))
    if options.interactions == "none":
        return preparation
    among = [term[0] for term in preparation.terms if len(term) == 1]
    if options.interactions == "time-varying":
        filled = replace(preparation, learnt={}).filled(visits.variables)
        varying = {name for name, values in filled.values.items() if filled.varies(values)}
        among = [node for node in among if set(node.names) & {*varying, *options.time_varying}]
    return replace(preparation, terms=tuple(with_pairs(preparation.terms, among)))


def formula_doubts(
    preparation: Preparation, visits: KeptVisits, options: DataOptions
) -> Iterator[str]:
    """Warnings for labels in the formula that no visit has."""

    def labels(name: str) -> list[str] | None:
        dated = visits.dated and name == options.time
        return None if dated else labelled(visits.variables, name)[1]

    for node in dict.fromkeys(node for term in preparation.terms for node in term if node.parts):
        yield from label_doubts(node, labels)


def _candidates(
    tables: Sequence[CellTable], options: DataOptions, mentioned: Sequence[str]
) -> list[str]:
    """The covariates that `.` stands for in a formula, after checking every name given."""
    known: dict[str, None] = {}
    offered = []
    for part in tables:
        spare = {*options.id_columns, *options.group_columns, *options.exclude}
        if shared := [name for name in part.data_columns if name in known and name not in spare]:
            raise DataError(f"Two tables both have {listing(shared)}. Remove or rename one.")
        known |= dict.fromkeys(part.columns)
        offered += part.data_columns
    # The name of one of R's matrix columns stands for all the columns made of it.
    matrices = {
        k: parts for table in tables for k, parts in table.matrices.items() if k not in known
    }
    covariates, exclude, held = (
        [part for name in names or () for part in matrices.get(name, [name])]
        for names in (options.covariates, options.exclude, options.time_invariant)
    )
    cluster = [options.cluster] if options.cluster else []
    for name in (
        *covariates,
        *exclude,
        *(options.factors or ()),
        *held,
        *cluster,
        *mentioned,
    ):
        if name not in known and re.fullmatch(r"[LDF]\d*\..+", name):  # as in Stata
            raise DataError(f"There is no column {name!r}, and {NO_LAGS}")
        if name not in known:
            raise DataError(unknown("column", name, known))
    if options.covariates is None:
        skipped = {*options.roles.values(), *options.id_columns, *options.group_columns, *exclude}
        skipped |= spent_columns(options, known)
        return [name for name in offered if name not in skipped]
    return [name for name in covariates if name not in exclude]


def _check_uses(names: Sequence[str], options: DataOptions) -> None:
    for role, name in {**options.roles, "cluster": options.cluster}.items():
        # A formula may compute with the time, as in I(age + day / 365).
        if name in (options.covariates or ()) or (name in names and role != "time"):
            why = f" {BUILT_IN}" if role in ("subject", "time") else ""
            raise OptionError(f"Column {name!r} is the {role}, so it cannot be a covariate.{why}")
