"""Formulas as written for lme4, nlme and mgcv: what carries over, and what is built in."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace

from vcm_bridge.errors import OptionError, listing
from vcm_bridge.preparation.blocks import is_block
from vcm_bridge.preparation.formula import OPERATORS, Term, expand, factor_node, is_factor_node
from vcm_bridge.preparation.syntax import Node, column_node

BUILT_IN = (
    "Subject effects and curves in time are built in: each subject has a random curve, and the "
    "intercept and every covariate's effect are curves in time."
)
_FACTORS = ("factor", "as.factor", "C", "relevel")
_SMOOTHS = ("s", "te", "ti", "t2", "bs", "ns", "poly", "rcs", "pspline", "lo", "bbs")
_GROUPINGS = ("Error", "cluster", "frailty", "re", "ar1", "us", "cs", "diag", "rr", "brandom")


def without_factor_calls(
    node: Node, stand_in: Callable[[str], Node] = column_node
) -> tuple[Node, dict[str, str | None]]:
    """The right side with `stand_in(a)` for factor(a), and those factors with any reference."""
    if node.kind in OPERATORS:
        done = [without_factor_calls(part, stand_in) for part in node.parts]
        factors: dict[str, str | None] = {}
        for name, level in (item for _, found in done for item in found.items()):
            factors[name] = level or factors.get(name)
        return replace(node, parts=tuple(part for part, _ in done)), factors
    if node.kind != "call" or node.value not in _FACTORS:
        return node, {}
    (column, _), rest = without_factor_calls(node.parts[0]), node.parts[1:]
    levels = [part.parts[0] if (part.kind, part.value) == ("=", "ref") else part for part in rest]
    wanted = ["string"] if node.value == "relevel" else []
    if column.kind != "name" or [level.kind for level in levels] != wanted:
        raise OptionError(
            f"In place of {node.text}, write factor(a) or relevel(a, ref = 'level') for a column "
            "a, or I(a > 3) for a condition."
        )
    return stand_in(column.value), {column.value: levels[0].value if levels else None}


def used_plainly(node: Node) -> set[str]:
    """The columns that the right side also uses outside any call of factor()."""
    marked = without_factor_calls(node, lambda name: factor_node(name, None))[0]
    if any(part.kind == "." for part in node.walk()):  # . - a + factor(a) has no plain a
        rest = [one for term in expand(marked, []) for one in term if not is_factor_node(one)]
        return {name for one in rest for name in one.names}
    return set(without_factor_calls(node, lambda _: Node("number", "1"))[0].names)


def refuse_built_in(node: Node, time: str, subject: Sequence[str], ids: Collection[str]) -> None:
    """Refuse smooths in time, and random effects in other notations than lme4's, with advice.

    `node` is the right side without its terms for groups, and `ids` are the columns of the subject
    and of the cluster.
    """
    if node.kind in OPERATORS:
        for part in node.parts:
            refuse_built_in(part, time, subject, ids)
        return
    if node.kind == "|":
        raise OptionError(f"({node.text}) can only be added to the other terms, with +.")
    if node.kind == "call" and node.value in _GROUPINGS:
        raise OptionError(_random_effect_advice(node, time, subject))
    if node.kind != "call" or node.value not in _SMOOTHS:
        return
    smoothed = [name for part in node.parts if part.kind != "=" for name in part.names]
    by = [n for part in node.parts if (part.kind, part.value) == ("=", "by") for n in part.names]
    if any(part.kind == "string" and part.value in ("re", "fs") for part in node.walk()):
        raise OptionError(_random_effect_advice(node, time, subject))
    if others := [name for name in smoothed if name != time and name not in ids]:
        if is_block(node):
            return
        remedy = f"For a curved effect of a covariate, write s({others[0]})."
    elif by := [name for name in by if name not in ids]:
        remedy = f"Write {' + '.join(by)} in its place."
    else:
        remedy = "Leave it out."
    raise OptionError(f"The formula cannot have {node.text}. {BUILT_IN} {remedy}")


def _random_effect_advice(node: Node, time: str, subject: Sequence[str]) -> str:
    if groups := [name for name in node.names if name not in (*subject, time)]:
        return (
            f"The formula cannot have {node.text}. Write (1 | {groups[-1]}) to give each group a "
            f"level, or ({time} | {groups[-1]}) for a curve. For standard errors and folds alone, "
            "name it in the option cluster."
        )
    return f"The formula needs no {node.text}. {BUILT_IN} Leave it out."


def time_term_doubts(terms: Sequence[Term], time: str) -> Iterator[str]:
    """A warning for terms that hold the time, or a function of it alone."""
    timed = [term for term in terms if any(node.names == [time] for node in term)]
    names = listing(":".join(node.text for node in term) for term in timed)
    if column_node(time) in (node for term in timed for node in term):
        kept = dict.fromkeys(":".join(n.text for n in term if n.names != [time]) for term in terms)
        yield (
            f"The formula needs no {names}. {BUILT_IN} It is taken as written, so these terms "
            "share their effects with other curves, and none of those can be read alone. Leave the "
            f"time out: the right side is then {' + '.join(filter(None, kept)) or '1'}."
        )
    elif timed:
        yield f"The formula probably needs no {names}. {BUILT_IN}"
