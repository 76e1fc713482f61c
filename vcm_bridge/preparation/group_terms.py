"""A formula's terms for groups, in lme4's notation: (1 | g), (time | g), (1 | a/b), (1 | a:b)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from vcm_bridge.errors import OptionError, listing
from vcm_bridge.notation.labels import loosely
from vcm_bridge.preparation.syntax import Node


@dataclass(frozen=True)
class GroupTerm:
    """Visits that agree in all the `columns` share a random level, or a random `curve`."""

    columns: tuple[str, ...]
    curve: bool
    nests_subject: bool = False  # whether it was written as in (1 | school/id)

    @property
    def name(self) -> str:
        return ":".join(self.columns)


def without_groups(node: Node) -> Node:
    """The right side with 1 in place of each term for groups."""
    if node.kind == "+":
        return replace(node, parts=tuple(map(without_groups, node.parts)))
    return Node("number", "1", text="1") if node.kind == "|" else node


def group_terms(node: Node, time: str, subject: Sequence[str]) -> tuple[GroupTerm, ...]:
    """Each grouping once, as written. The subject is none: its random curve is built in."""
    found: dict[frozenset[str], GroupTerm] = {}
    own = {*map(loosely, subject)}
    for bar in _bars(node):
        curve, groupings = _is_curve(bar, time), _groupings(bar.parts[1], bar)
        nests = len(groupings) > 1 and own <= {*map(loosely, groupings[-1])}
        for columns in groupings:
            key = frozenset(map(loosely, columns))
            if key == {loosely(time)}:
                raise OptionError(
                    f"The formula needs no ({bar.text}): what all subjects share at a time is the "
                    "intercept's curve. Leave it out."
                )
            if key != own:
                first = found.get(key, GroupTerm(columns, curve))
                outer = first.nests_subject or (nests and not own <= key)
                found[key] = GroupTerm(first.columns, curve or first.curve, outer)
    return tuple(found.values())


def _bars(node: Node) -> Iterator[Node]:
    if node.kind == "|":
        yield node
    for part in node.parts if node.kind == "+" else ():
        yield from _bars(part)


def _is_curve(bar: Node, time: str) -> bool:
    left, group = bar.parts
    if slopes := [name for name in left.names if loosely(name) != loosely(time)]:
        raise OptionError(
            f"The formula cannot have ({bar.text}): subjects and groups get no slopes of their own "
            f"in {listing(slopes)}. Write (1 | {group.text}) for a level, or ({time} | "
            f"{group.text}) for a curve in time. The standard errors allow for such slopes within "
            "a cluster."
        )
    if not left.names and (left.kind != "number" or float(left.value) != 1):
        raise OptionError(
            f"The formula cannot have ({bar.text}). Write (1 | {group.text}) for a level, or "
            f"({time} | {group.text}) for a curve in time."
        )
    return bool(left.names)


def _groupings(node: Node, bar: Node) -> list[tuple[str, ...]]:
    """The columns of each, from the outermost: a/b is a, and a:b."""
    if node.kind == "name":
        return [(node.value,)]
    if node.kind == "call" and node.value in ("factor", "as.factor") and len(node.parts) == 1:
        return _groupings(node.parts[0], bar)
    if node.kind in ("/", ":"):
        outer, inner = (_groupings(part, bar) for part in node.parts)
        within = [tuple(dict.fromkeys((*outer[-1], *columns))) for columns in inner]
        if node.kind == "/" or len(outer) == len(inner) == 1:
            return [*outer, *within] if node.kind == "/" else within
    raise OptionError(
        f"The formula cannot have ({bar.text}). After the bar, write a column, a/b for b nested in "
        "a, or a:b for their combinations. Crossed groups get a term each: (1 | a) + (1 | b)."
    )
