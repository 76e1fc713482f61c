"""The part of the preparation that is learnt from training data and applied to any other."""

import warnings
import zlib
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from itertools import chain, product
from math import prod
from typing import Any

import numpy as np

from vcm_bridge.arrays import Array
from vcm_bridge.errors import DataError, OptionError, VcmWarning, listing
from vcm_bridge.limits import LARGEST_VALUE, require_memory, require_within
from vcm_bridge.preparation.blocks import is_block, margin_columns, margin_of
from vcm_bridge.preparation.expressions import Scope, evaluate
from vcm_bridge.preparation.formula import FEWER_TERMS, Term, is_factor_node, unit_name
from vcm_bridge.preparation.imputation import Imputer
from vcm_bridge.preparation.levels import as_levels, as_numbers, labelled
from vcm_bridge.preparation.margins import Margin
from vcm_bridge.preparation.syntax import Node
from vcm_bridge.preparation.variables import Variables

_TRUTH_LEVELS = ("FALSE", "TRUE")


@dataclass(frozen=True, eq=False)
class Preparation:
    """How variables become the model's columns.

    The terms, the factors' levels and the splines' knots are the same in every fold. Every other
    number (a mean, a deviation, the half-life) comes from the variables given to `learn` alone.
    """

    terms: tuple[Term, ...]
    levels: Mapping[str, tuple[str, ...]]  # the reference first
    codes: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # a file's, by level
    standardize: bool = False
    impute: bool = False
    half_life: float | None = None
    held: frozenset[str] = frozenset()  # variables that were held at each subject's first value
    full: frozenset[tuple[Term, Node]] = frozenset()  # where a factor or condition has every level
    learnt: dict[object, Any] = field(default_factory=dict)
    carried: Mapping[str, Node] = field(default_factory=dict)  # variables from other visits
    margins: dict[Node, Margin] = field(default_factory=dict)  # of the calls that make blocks

    @cached_property
    def names(self) -> list[str]:
        """The variables it needs."""
        nodes = dict.fromkeys(node for term in self.terms for node in term)
        return list(dict.fromkeys(name for node in nodes for name in node.names))

    @cached_property
    def factor_nodes(self) -> list[Node]:
        """The factors that it makes of columns that it also uses as numbers."""
        return list(dict.fromkeys(filter(is_factor_node, chain.from_iterable(self.terms))))

    @cached_property
    def owners(self) -> dict[str, str]:
        """For each column that a factor or a spline gives rise to, its term of the formula."""
        return {
            ":".join(parts): unit_name(term)
            for term in self.terms
            if any(self.levels_in(term, node) for node in term)
            for parts in self.spellings(term)
        }

    @property
    def scaled_columns(self) -> dict[str, tuple[float, float]]:
        """The mean and deviation of each column that is standardized under its own name."""
        nodes = (term[0] for term in self.terms if len(term) == 1 and term[0].kind == "name")
        return {
            node.value: self.learnt[node]
            for node in nodes
            if self.standardize and node in self.learnt
        }

    @property
    def scaling_mark(self) -> str:
        """Tells its standardized columns from those of another panel."""
        return f"{zlib.crc32(np.array([*self.scaled_columns.values()]).tobytes()):08x}"

    def levels_in(self, term: Term, node: Node) -> tuple[str, ...] | None:
        """A factor's levels, a block's labels, or a condition's where it is coded as a factor."""
        if node in self.margins:
            return self.margins[node].labels
        return self.factor_levels(node) or (_TRUTH_LEVELS if (term, node) in self.full else None)

    def factor_levels(self, node: Node) -> tuple[str, ...] | None:
        return self.levels.get(node.text) if node.kind == "name" or is_factor_node(node) else None

    def spellings(self, term: Term) -> Iterator[tuple[str, ...]]:
        """The parts of the name of each column that the term may give."""
        levels = [self.levels_in(term, node) for node in term]
        return product(
            *(
                [f"{node.text}[{level}]" for level in own] if own else [node.text]
                for node, own in zip(term, levels, strict=True)
            )
        )

    def restricted(self, names: Collection[str]) -> "Preparation":
        """With the terms that need only these variables."""
        if all(name in names for name in self.names):
            return self
        terms = (one for one in self.terms if all(k in names for n in one for k in n.names))
        return replace(self, terms=tuple(terms))

    def learn(self, variables: Variables) -> tuple["Preparation", dict[str, Array]]:
        """The preparation that these variables teach, and their columns."""
        fresh = replace(self, learnt={}, margins=dict(self.margins))
        return fresh, fresh.apply(variables)

    def apply(self, variables: Variables) -> dict[str, Array]:
        """The model's columns by name, each (n,) if constant within subjects and otherwise (N,)."""
        run = _Run(self, self.filled(variables))
        run.require_room()
        columns: dict[str, Array] = {}
        for term in self.terms:
            for name, values in run.columns(term):
                if columns.setdefault(name, values) is not values:
                    raise DataError(f"Two terms are called {name!r}. Rename that column.")
        return columns

    def evaluated(self, node: Node, variables: Variables) -> Array:
        """(N,) a column's or an expression's values, which `standardize` has not touched."""
        alone = replace(self, terms=((node,),))
        return variables.per_visit(_Run(alone, alone.filled(variables)).values[node])

    def filled(self, variables: Variables) -> Variables:
        """The needed variables, coded with the known levels and without gaps."""
        if absent := [name for name in self.names if name not in variables.values]:
            raise DataError(f"The panel to predict lacks {listing(absent)}. Add them.")
        values = {name: self._coded(name, variables) for name in self.names}
        held = [name for name in values if name in self.held]
        values |= {name: variables.with_first_in_gaps(values[name]) for name in held}
        # Rows at one time are scenarios side by side, in which a change is surely meant.
        if (changed := [k for k in held if variables.varies(values[k])]) and not variables.tied:
            warnings.warn(
                f"The fit holds {listing(changed)} at each subject's first value (time_invariant), "
                "and in the rows to predict a subject has several. Each row is predicted from its "
                "own. To use the first, empty the later cells.",
                VcmWarning,
                stacklevel=2,
            )
        for node in self.factor_nodes:
            coded = replace(variables, values=values, levels=self.levels)
            values[node.text] = as_levels(coded, node.names[0], self.levels[node.text], {})
        if self.impute:
            values = self._imputed(values, variables)
        elif gaps := [name for name, column in values.items() if np.isnan(column).any()]:
            raise DataError(
                f"The panel to predict has missing values in {listing(gaps)}, and the fit learnt "
                "no way to fill them. Use missing='drop' for it, or missing='ewma' for both."
            )
        return replace(variables, values=values, levels=self.levels, codes=self.codes)

    def recall(self, key: object, compute: Callable[[], Any]) -> Any:
        """What was learnt under `key`; during `learn`, what `compute` finds."""
        if key not in self.learnt:
            self.learnt[key] = compute()
        return self.learnt[key]

    def _coded(self, name: str, variables: Variables) -> Array:
        if name not in self.levels:
            return as_numbers(variables, name)
        if variables.levels.get(name) == self.levels[name]:
            return variables.values[name]
        return as_levels(variables, name, self.levels[name], self.codes.get(name, {}))

    def _imputed(self, values: dict[str, Array], variables: Variables) -> dict[str, Array]:
        imputer = Imputer(variables.subject_index, variables.time)
        half_life = self.recall("half_life", lambda: self.half_life or imputer.median_gap)

        def fill(name: str, column: Array) -> Array:
            is_factor, gaps = name in self.levels, np.isnan(column)
            # For held-out visits among which a lone subject has no value at all.
            typical = self.recall(("typical", name), lambda: _typical(column[~gaps], is_factor))
            if not gaps.any():
                return column
            column = variables.per_visit(column)
            column = imputer.nearest(column) if is_factor else imputer.average(column, half_life)
            return variables.compact(np.where(np.isnan(column), typical, column))

        return {name: fill(name, column) for name, column in values.items()}


class _Run:
    """One application of a preparation, which evaluates each expression once."""

    def __init__(self, preparation: Preparation, variables: Variables) -> None:
        self.preparation, self.variables = preparation, variables
        scope = Scope(self._numbers, self._labels, self._moments)
        nodes = dict.fromkeys(node for term in preparation.terms for node in term)
        self.values = {node: self._value(node, scope) for node in nodes}
        self.blocks = {node: self._block(node) for node in nodes if is_block(node)}

    def require_room(self) -> None:
        n_terms = n_cells = 0
        for term in self.preparation.terms:
            width = prod(len(self._choices(node, term)) for node in term)
            n_terms += width
            n_cells += width * max(len(self.values[node]) for node in term)
        what = "With its factors and interactions expanded, the model"
        require_within("terms", n_terms, what, FEWER_TERMS)
        require_memory(24 * n_cells, what, FEWER_TERMS, DataError)

    def columns(self, term: Term) -> Iterator[tuple[str, Array]]:
        for codes in product(*(self._choices(node, term) for node in term)):
            names, factors = zip(*map(partial(self._column, term), term, codes), strict=True)
            if len({len(values) for values in factors}) > 1:
                factors = tuple(map(self.variables.per_visit, factors))
            with np.errstate(all="ignore"):
                yield ":".join(names), reduce(np.multiply, factors)

    def _choices(self, node: Node, term: Term) -> range:
        if (levels := self.preparation.levels_in(term, node)) is None:
            return range(1)
        has_reference = node not in self.blocks or self.preparation.margins[node].is_factor
        return range(int(has_reference and (term, node) not in self.preparation.full), len(levels))

    def _column(self, term: Term, node: Node, code: int) -> tuple[str, Array]:
        values = self.values[node]
        if (levels := self.preparation.levels_in(term, node)) is None:
            return node.text, self._standardized(node) if self.preparation.standardize else values
        name = f"{node.text}[{levels[code]}]"
        if node in self.blocks:
            return name, self.blocks[node][:, code]
        if self.preparation.factor_levels(node):
            return name, (values == code).astype(float)
        return name, values if code else 1 - values

    def _value(self, node: Node, scope: Scope) -> Array:
        if node.kind == "name" or is_factor_node(node):
            return self.variables.values[node.text]
        return self.variables.compact(evaluate(node.parts[0] if is_block(node) else node, scope))

    def _block(self, node: Node) -> Array:
        """(n, K) or (N, K) the columns of a margin, which the first variables settle."""
        values, margins = self.values[node], self.preparation.margins
        if node not in margins:
            has_line = (node.parts[0],) not in self.preparation.terms
            margins[node] = margin_of(node, self.variables.per_visit(values), len(values), has_line)
        return margin_columns(node, margins[node], np.where(np.isfinite(values), values, np.nan))

    def _standardized(self, node: Node) -> Array:
        values = self.values[node]
        mean, deviation = self.preparation.recall(
            node, lambda: _moments(self.variables.compact(values))
        )
        return (values - mean) / deviation

    def _numbers(self, name: str) -> Array:
        if name in self.variables.levels:
            raise OptionError(f"The formula computes with {name!r}, which is a factor.")
        return self.variables.per_visit(self.variables.values[name])

    def _labels(self, name: str) -> tuple[Array, list[str]]:
        codes, labels = labelled(self.variables, name)
        return self.variables.per_visit(codes), labels

    def _moments(self, node: Node, values: Array) -> tuple[float, float]:
        if values.ndim == 0:
            raise OptionError(f"The formula centres or scales {node.text}, which is no column.")
        return self.preparation.recall(over_visits(node), lambda: _moments(values))


def over_visits(node: Node) -> Node:
    """The key of what scale() learns over visits, as in R. `standardize` counts subjects."""
    return Node("visits", parts=(node,), text=node.text)


def _moments(values: Array) -> tuple[float, float]:
    # Sorted, so that the order of the rows cannot change the rounding.
    ordered = np.sort(values[np.abs(values) < LARGEST_VALUE])
    if not len(ordered) or ordered[0] == ordered[-1]:
        return (float(ordered[0]) if len(ordered) else 0.0), 1.0
    return float(ordered.mean()), float(ordered.std(ddof=1))


def _typical(values: Array, is_factor: bool) -> float:
    if is_factor:
        return float(np.bincount(values.astype(np.intp), minlength=1).argmax())
    return _moments(values)[0]
