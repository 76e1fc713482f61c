"""Expanding a formula into its terms, by R's rules."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import combinations, product
from math import comb

from vcm_bridge.errors import OptionError
from vcm_bridge.limits import require_within
from vcm_bridge.preparation.syntax import Node, column_node, parse

# The columns or expressions whose product is the term.
Term = tuple[Node, ...]
FEWER_TERMS = "Use fewer covariates, levels or interactions."
OPERATORS = ("+", "-", "*", ":", "^", "/", "%in%")  # those that join terms
_VALUES = ("number", "string", "list")


def parse_formula(formula: str | None) -> tuple[Node | None, Node]:
    """The response's transform, if there is one, and the right-hand side."""
    node = parse("." if formula is None else formula, "formula")
    if node.kind != "~":
        return None, node
    return (node.parts[0] if len(node.parts) == 2 else None), node.parts[-1]


def factor_node(name: str, reference: str | None) -> Node:
    """factor(a), for a column that is a number elsewhere. Its text names it as a variable."""
    level = () if reference is None else (Node("string", reference),)
    return Node("call", "factor", (column_node(name), *level), f"factor({name})")


def is_factor_node(node: Node) -> bool:
    return node.kind == "call" and node.value == "factor"


def unit_name(term: Term) -> str:
    """What all of a term's columns are called together."""
    return ":".join(node.text for node in term)


def expand(node: Node, covariates: Sequence[str]) -> list[Term]:
    """The terms, main effects first; `.` stands for all the `covariates`."""
    return sorted(_expand(node, covariates), key=len)


def check_nesting(node: Node, is_factor: Callable[[Node], bool]) -> None:
    """Refuse a/b where `a` is a number. R would nest b in it, but a ratio is surely meant."""
    if node.kind not in OPERATORS:
        return
    for part in node.parts:
        check_nesting(part, is_factor)
    if node.kind == "/" and not any(map(is_factor, _product(_expand(node.parts[0], [])))):
        raise OptionError(
            f"The formula cannot have {node.text} as a term: / nests terms within a factor, and "
            f"{node.parts[0].text} is none. For the ratio, write I({node.text}); for nesting, "
            "make it a factor."
        )


def with_pairs(terms: Sequence[Term], among: Sequence[Node]) -> list[Term]:
    """Add the product of every two of `among`."""
    require_within("terms", comb(len(among), 2), "With its interactions, the model", FEWER_TERMS)
    return _distinct([*terms, *combinations(among, 2)])


def fully_coded(
    terms: Sequence[Term], is_factor: Callable[[Node], bool]
) -> Iterator[tuple[Term, Node]]:
    """The factors that keep their reference level in a term, by R's rule.

    A factor omits it if the rest of the term is empty, or lies within an earlier term.
    """
    earlier: dict[Node, list[frozenset[Node]]] = defaultdict(list)
    for term in terms:
        whole = frozenset(term)
        for node in filter(is_factor, term) if len(term) > 1 else ():
            rest = whole - {node}
            if not any(rest <= other for other in earlier[next(iter(rest))]):
                yield term, node
        for node in term:
            earlier[node].append(whole)


def _expand(node: Node, covariates: Sequence[str]) -> list[Term]:
    if node.kind == ".":
        return [(column_node(name),) for name in covariates]
    if node.kind == "number" and float(node.value) == 1:
        return []
    if node.kind in ("name", "call") and node.names:
        return [(node,)]
    if node.kind == "+":
        return _sum(node.parts, covariates)
    if node.kind == "^":
        return _power(node, covariates)
    if node.kind in (":", "*"):
        left, right = (_expand(part, covariates) for part in node.parts)
        crossed = _cross(left, right)
        return crossed if node.kind == ":" else _distinct([*left, *right, *crossed])
    if node.kind in ("/", "%in%") and not any(p.kind in _VALUES for p in node.parts):
        left, right = (_expand(part, covariates) for part in node.parts)
        if node.kind == "%in%":
            return _cross(left, [_product(right)])
        return _distinct([*left, *_cross([_product(left)], right)])
    raise OptionError(
        f"The formula cannot have {node.text} as a term. Wrap arithmetic in I(), as in I(a / b). "
        "The intercept curve is always fitted."
    )


def _sum(parts: Sequence[Node], covariates: Sequence[str]) -> list[Term]:
    terms: dict[frozenset[Node], Term] = {}
    for part in parts:
        if part.kind == "-" and part.parts[0].kind != "number":
            for term in _expand(part.parts[0], covariates):
                terms.pop(frozenset(term), None)
        else:
            for term in _expand(part, covariates):
                terms.setdefault(frozenset(term), term)
        require_within("terms", len(terms), "The formula", FEWER_TERMS)
    return list(terms.values())


def _power(node: Node, covariates: Sequence[str]) -> list[Term]:
    base, exponent = node.parts
    terms = _expand(base, covariates)
    if exponent.kind != "number" or not exponent.value.isdigit() or float(exponent.value) < 1:
        raise OptionError(f"In {node.text}, ^ needs a whole number: the order of the interactions.")
    if len(terms) == 1:
        raise OptionError(f"In a formula ^ makes interactions. For a power, write I({node.text}).")
    orders = range(1, int(min(float(exponent.value), len(terms))) + 1)
    total = 0
    for order in orders:
        total += comb(len(terms), order)
        require_within("terms", total, "The formula", FEWER_TERMS)
    # In R's order, on which the coding of factors depends.
    products = terms
    for _ in orders[1:]:
        products = _distinct(map(_product, product(terms, products)))
    return products


def _cross(left: Sequence[Term], right: Sequence[Term]) -> list[Term]:
    # At least half of the products are distinct, even when the two sides are the same.
    require_within("terms", len(left) * len(right) // 2, "The formula", FEWER_TERMS)
    return _distinct(map(_product, product(left, right)))


def _product(terms: Iterable[Term]) -> Term:
    return tuple(dict.fromkeys(node for term in terms for node in term))


def _distinct(terms: Iterable[Term]) -> list[Term]:
    by_content: dict[frozenset[Node], Term] = {}
    for term in terms:
        by_content.setdefault(frozenset(term), term)
    return list(by_content.values())
