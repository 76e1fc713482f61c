"""The parser of formulas and filters.

They arrive in specs that people pass around, so they are parsed here and never given to `eval`.
Operators and their precedence are R's; Python's `and`, `or`, `not`, `in` and `**` also work.
"""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple, NoReturn

from vcm_bridge.errors import OptionError

DEEPEST = 100
_TOKEN = re.compile(
    r"""(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?:L\b)?)
    |(?P<package>[A-Za-z][\w.]*::(?=[\w.]+\())
    |(?P<name>`(?:[^`]|``)+`|(?:[^\W\d]|\.(?=[^\W\d]))[\w.]*)
    |(?P<string>"[^"]*"|'[^']*')
    |(?P<symbol>%in%|\*\*|&&|\|\||[<>=!]=|[-+*/^:~&|!<>()\[\],.])
    |(?P<other>\S)""",
    re.VERBOSE,
)
_SYNONYMS = {"**": "^", "&&": "&", "||": "|", "and": "&", "or": "|", "not": "!", "in": "%in%"}
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
_BINDING = {"~": 1, "|": 2, "&": 3, "+": 6, "-": 6, "*": 7, "/": 7, "%in%": 8, ":": 9, "^": 11}
_BINDING |= dict.fromkeys(COMPARISONS, 5)
_PREFIX_BINDING = {"~": 1, "!": 4, "-": 10}
_CONSTANTS = {"TRUE": "1", "True": "1", "FALSE": "0", "False": "0", "NA": "nan", "Inf": "inf"}
_SHORT_CONSTANTS = {"T": "1", "F": "0"}


@dataclass(frozen=True)
class Node:
    """`kind` is "number", "name", "string", "call", "list", ".", an operator, or "=" in a call.

    A sum is one node however long it is, and holds what it subtracts under a prefix "-".
    """

    kind: str
    value: str = ""
    parts: tuple["Node", ...] = ()
    text: str = field(default="", compare=False)  # as it was typed
    depth: int = field(default=0, compare=False)

    def walk(self) -> Iterator["Node"]:
        yield self
        for part in self.parts:
            yield from part.walk()

    @property
    def names(self) -> list[str]:
        """The columns it mentions."""
        return list(dict.fromkeys(node.value for node in self.walk() if node.kind == "name"))


def column_node(name: str) -> Node:
    return Node("name", name, text=name)


def source(node: Node, is_operand: bool = False) -> str:
    """Text that parses to the node; an operand's has any brackets that it needs."""
    if node.kind == "name":
        plain = re.fullmatch(r"[^\W\d][\w.]*", node.value)
        quoted = "`" + node.value.replace("`", "``") + "`"
        return node.value if plain and node.value not in _SYNONYMS else quoted
    return f"({node.text})" if is_operand and node.kind not in ("call", "number") else node.text


def with_constants(node: Node, columns: Collection[str], is_operand: bool = True) -> Node:
    """With numbers for R's TRUE, FALSE, NA and Inf, unless a column has such a name.

    T and F count only where something is compared with them or set to them. A formula is no
    operand, and nor are its terms.
    """
    if node.kind == "name":
        constant = is_operand and node.value in _CONSTANTS and node.value not in columns
        return replace(node, kind="number", value=_CONSTANTS[node.value]) if constant else node
    is_operand |= node.kind == "call"
    parts = [with_constants(part, columns, is_operand) for part in node.parts]
    first = {"==": 1, "!=": 1, "%in%": 1, "list": 0, "=": 0}.get(node.kind, len(parts))
    for place, part in enumerate(parts[first:], start=first):
        if part.kind == "name" and part.value in _SHORT_CONSTANTS and part.value not in columns:
            parts[place] = replace(part, kind="number", value=_SHORT_CONSTANTS[part.value])
    return replace(node, parts=tuple(parts))


def parse(text: str, what: str) -> Node:
    """Parse the option called `what`."""
    parser = _Parser(text, what)
    node = parser.expression(0, 0)
    parser.expect("end")
    return node


class _Token(NamedTuple):
    kind: str
    value: str
    start: int
    end: int


def _tokens(text: str) -> Iterator[_Token]:
    for match in _TOKEN.finditer(text):
        kind, value = str(match.lastgroup), match[0]
        if kind == "package":  # splines::ns(t) is ns(t)
            continue
        if kind == "symbol" or value in _SYNONYMS:
            kind = _SYNONYMS.get(value, value)
        elif kind == "number":
            value = value.removesuffix("L")
        elif kind == "string":
            value = value[1:-1]
        elif kind == "name" and value[0] == "`":
            value = value[1:-1].replace("``", "`")
        yield _Token(kind, value, *match.span())
    yield _Token("end", "", len(text), len(text))


class _Parser:
    """Precedence climbing over the tokens of one text."""

    def __init__(self, text: str, what: str) -> None:
        self.text, self.what = text, what
        self.tokens = list(_tokens(text))
        self.at = 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.at]

    @property
    def binding(self) -> int:
        """Of the next token, as an operator. Python's `in` binds as loosely as it does there."""
        kind, value = self.next[:2]
        return _BINDING.get("==" if (kind, value) == ("%in%", "in") else kind, 0)

    def accept(self, kind: str) -> bool:
        found = self.next.kind == kind
        self.at += found
        return found

    def expect(self, kind: str) -> None:
        if not self.accept(kind):
            self.fail()

    def fail(self, advice: str = "") -> NoReturn:
        start = self.next.start
        where = f"at {self.text[start : start + 30]!r}" if self.next.kind != "end" else "at its end"
        advice = advice or (
            "Put a column's name between backticks if it has spaces or signs, put text between "
            "quotes, and compare with ==."
        )
        raise OptionError(f"The {self.what} cannot be read {where}. {advice}")

    def node(self, start: int, kind: str, parts: list[Node], value: str = "") -> Node:
        depth = 1 + max((part.depth for part in parts), default=0)
        self.check_depth(depth)
        text = value if kind == "name" else self.text[start : self.tokens[self.at - 1].end]
        return Node(kind, value, tuple(parts), " ".join(text.split()) if parts else text, depth)

    def check_depth(self, depth: int) -> None:
        if depth > DEEPEST:
            self.fail(f"It is nested more than {DEEPEST} deep: simplify it.")

    def expression(self, floor: int, depth: int) -> Node:
        self.check_depth(depth)
        start = self.next.start
        left = self.operand(depth)
        while (binding := self.binding) > floor:
            operator = self.next.kind
            if operator in "+-":
                left = self.node(start, "+", [left, *self.summands(depth)])
                continue
            self.at += 1
            right = self.expression(binding - (operator == "^"), depth + 1)
            left = self.node(start, operator, [left, right])
            if operator in COMPARISONS and self.next.kind in COMPARISONS:
                self.fail("Join two comparisons with &.")
        return left

    def summands(self, depth: int) -> Iterator[Node]:
        while (sign := self.next).kind in ("+", "-"):
            self.at += 1
            summand = self.expression(_BINDING["+"], depth + 1)
            yield summand if sign.kind == "+" else self.node(sign.start, "-", [summand])

    def operand(self, depth: int) -> Node:
        kind, value, start, _ = self.next
        if kind not in (*_PREFIX_BINDING, "(", "[", ".", "name", "number", "string"):
            self.fail()
        self.at += 1
        if kind in _PREFIX_BINDING:
            return self.node(start, kind, [self.expression(_PREFIX_BINDING[kind], depth + 1)])
        if kind == "(":
            inner = self.expression(0, depth + 1)
            self.expect(")")
            return inner
        if kind == "[":
            return self.node(start, "list", self.arguments("]", depth))
        if kind == "name" and self.accept("("):
            arguments = self.arguments(")", depth)
            return self.node(start, "list" if value == "c" else "call", arguments, value)
        return self.node(start, kind, [], value)

    def arguments(self, closing: str, depth: int) -> list[Node]:
        found = [self.argument(depth)]
        while self.accept(","):
            found.append(self.argument(depth))
        self.expect(closing)
        return found

    def argument(self, depth: int) -> Node:
        kind, name, start, _ = self.next
        if kind != "name" or self.tokens[self.at + 1][:2] != ("other", "="):
            return self.expression(0, depth + 1)
        self.at += 2
        return self.node(start, "=", [self.expression(0, depth + 1)], name)
