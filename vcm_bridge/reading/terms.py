"""The model's terms: which columns are covariates, and what is to be made of them."""

from collections.abc import Sequence
from dataclasses import replace

from vcm_bridge.errors import DataError, OptionError, listing, unknown
from vcm_bridge.preparation.expressions import check_date_comparisons
from vcm_bridge.preparation.formula import expand, with_pairs
from vcm_bridge.preparation.mixed_models import BUILT_IN
from vcm_bridge.preparation.recipe import Preparation
from vcm_bridge.preparation.syntax import Node
from vcm_bridge.reading.options import DataOptions
from vcm_bridge.reading.table import CellTable
from vcm_bridge.reading.visits import KeptVisits


def planned_terms(
    tables: Sequence[CellTable], right_side: Node, mentioned: Sequence[str], options: DataOptions
) -> Preparation:
    """The preparation that the formula and the options ask for, before it has seen a value."""
    terms = expand(right_side, _candidates(tables, options, mentioned))
    preparation = Preparation(
        tuple(terms),
        levels={},
        standardize=options.standardize,
        impute=options.missing == "ewma",
        half_life=options.half_life,
        held=frozenset(options.time_invariant),
    )
    _check_uses(preparation.names, options)
    return preparation


def completed_terms(
    preparation: Preparation, visits: KeptVisits, options: DataOptions
) -> Preparation:
    """Add what depends on the values: the factors' levels, and the interactions."""
    preparation = replace(preparation, levels=visits.variables.levels, codes=visits.variables.codes)
    for node in dict.fromkeys(node for term in preparation.terms for node in term if node.parts):
        check_date_comparisons(node, lambda name: visits.dated and name == options.time)
    if options.interactions == "none":
        return preparation
    among = [term[0] for term in preparation.terms if len(term) == 1]
    if options.interactions == "time-varying":
        filled = replace(preparation, learnt={}).filled(visits.variables)
        varying = {name for name, values in filled.values.items() if filled.varies(values)}
        among = [node for node in among if set(node.names) & {*varying, *options.time_varying}]
    return replace(preparation, terms=tuple(with_pairs(preparation.terms, among)))


def _candidates(
    tables: Sequence[CellTable], options: DataOptions, mentioned: Sequence[str]
) -> list[str]:
    """The covariates that `.` stands for in a formula, after checking every name given."""
    known: dict[str, None] = {}
    offered = []
    for part in tables:
        spare = {*options.id_columns, *options.exclude}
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
        if name not in known:
            raise DataError(unknown("column", name, known))
    if options.covariates is None:
        skipped = {*options.roles.values(), *options.sizes.values(), *options.id_columns, *exclude}
        return [name for name in offered if name not in skipped]
    return [name for name in covariates if name not in exclude]


def _check_uses(names: Sequence[str], options: DataOptions) -> None:
    for role, name in {**options.roles, "cluster": options.cluster}.items():
        # A formula may compute with the time, as in I(age + day / 365).
        if name in (options.covariates or ()) or (name in names and role != "time"):
            why = f" {BUILT_IN}" if role in ("subject", "time") else ""
            raise OptionError(f"Column {name!r} is the {role}, so it cannot be a covariate.{why}")
