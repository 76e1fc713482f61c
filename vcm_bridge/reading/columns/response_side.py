"""The response's side of a model: the formula's left, and the trials, exposure, offset and weights.

Each is a column or an expression in columns. R's many ways to write them are settled into one,
which a panel keeps in its options, and by which it reads new rows.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from vcm_bridge.errors import OptionError
from vcm_bridge.families.names import COUNTS
from vcm_bridge.notation.labels import loosely
from vcm_bridge.preparation.expressions import LEARNT_FUNCTIONS
from vcm_bridge.preparation.formula import parse_formula
from vcm_bridge.preparation.mixed_models import without_factor_calls
from vcm_bridge.preparation.syntax import Node, column_node, parse, source, with_constants
from vcm_bridge.reading.options import DataOptions


def settled_response(options: DataOptions, columns: Collection[str]) -> tuple[Node, DataOptions]:
    """The formula's terms, and options in which its left side is a plain expression.

    What cbind(), factor() and offset() said is then in `trials`, `factors`, and either `offset` or
    `exposure`. The offset of a Gaussian response is subtracted on the left.
    """
    typed, right_side = parse_formula(options.formula)
    terms, offsets = _without_offsets(right_side)
    left = typed or column_node(options.response)
    if _is_call(left, "cbind"):
        left, options = _successes(left, options)
    elif options.family == "binomial" and not options.trials:
        left, options = _event(left, options)
    if options.offset:
        offsets.append(expression(options.offset, columns))
    if offsets and options.continuous:
        parts = (source(node, is_operand=True) for node in (left, *offsets))
        left, options = parse(" - ".join(parts), "formula"), replace(options, offset=None)
    elif offsets:
        options = _with_offsets(offsets, options)
    if left != (typed or column_node(options.response)):
        options = with_left_side(source(left), options)
    if typed and options.response:
        _check_left_side(left, options)
    return terms, options


def with_left_side(text: str, options: DataOptions) -> DataOptions:
    """The options with another left side in their formula."""
    return replace(options, formula=f"{text} ~ {source(parse_formula(options.formula)[1])}")


def with_groups_alone(groupings: Sequence[Sequence[str]], options: DataOptions) -> DataOptions:
    """For new rows, whose time and subject may have other names: a right side of these groups."""
    left = parse_formula(options.formula)[0]
    groups = (":".join(source(column_node(name)) for name in names) for names in groupings)
    right = " + ".join(["1", *(f"(1 | {group})" for group in groups)])
    return replace(options, formula=f"{source(left) if left else ''} ~ {right}")


def left_side(options: DataOptions, columns: Collection[str]) -> Node:
    """The response on the model's scale, by settled options."""
    left = parse_formula(options.formula)[0] or column_node(options.response)
    return left if left.kind == "name" else with_constants(left, columns)


def size_nodes(options: DataOptions, columns: Collection[str]) -> dict[str, Node]:
    """The trials, exposure and weights that settled options give."""
    nodes = {role: expression(text, columns) for role, text in options.sizes.items()}
    # One number of trials may hold for every visit. Any other number is a column's name, or place.
    return {
        role: column_node(node.text) if node.kind == "number" and role != "trials" else node
        for role, node in nodes.items()
    }


def size_word(role: str, options: DataOptions) -> str:
    """What the user called one of the sizes."""
    return "offset" if role == "exposure" and options.offset else role


def expression(text: str, columns: Collection[str]) -> Node:
    """The column of that name, if there is one, and otherwise what the text computes."""
    if text in columns or loosely(text) in map(loosely, columns):
        return column_node(text)
    try:
        node = with_constants(parse(text, "option"), columns)
    except OptionError:
        return column_node(text)
    # In the wide layout the name is the start of each time's column.
    is_series = node.parts and any(loosely(name).startswith(loosely(text)) for name in columns)
    return column_node(text) if is_series else node


def response_columns(options: DataOptions, columns: Collection[str]) -> list[str]:
    """The columns that the left side and the sizes are made of."""
    nodes = (left_side(options, columns), *size_nodes(options, columns).values())
    return list(dict.fromkeys(name for node in nodes for name in node.names))


def spent_columns(options: DataOptions, columns: Collection[str]) -> set[str]:
    """Those of them that are no covariates by default. Weights are often made of covariates."""
    computed = options.weights and expression(options.weights, columns).kind != "name"
    return set(response_columns(replace(options, weights=None) if computed else options, columns))


def offset_doubts(options: DataOptions) -> Iterator[str]:
    """A warning that predictions lack the offset of a Gaussian response, unlike those of lm()."""
    offsets = [node.text for node in _without_offsets(parse_formula(options.formula)[1])[1]]
    offsets += [options.offset] if options.offset else []
    if offsets and options.continuous:
        yield (
            f"The offset, {' + '.join(offsets)}, was subtracted from the response. The curves are "
            "the same, but fitted values and predictions are of that difference: add the offset "
            "to them. To say so yourself, write the difference on the left of the formula."
        )


def _is_call(node: Node, *names: str) -> bool:
    return node.kind == "call" and node.value in names


def _without_offsets(right_side: Node) -> tuple[Node, list[Node]]:
    """The other terms, and what the calls of offset() hold."""
    if _is_call(right_side, "offset") and len(right_side.parts) == 1:
        return Node("number", "1", text="1"), list(right_side.parts)
    if right_side.kind != "+":
        return right_side, []
    parts = [_without_offsets(part) for part in right_side.parts]
    offsets = [node for _, found in parts for node in found]
    return replace(right_side, parts=tuple(part for part, _ in parts)), offsets


def _with_offsets(offsets: list[Node], options: DataOptions) -> DataOptions:
    """The offset of a count is its exposure where that is a plain matter of taking exp(log())."""
    first = offsets[0]
    is_log = len(offsets) == 1 and _is_call(first, "log") and len(first.parts) == 1
    if is_log and first.names and options.family in COUNTS and not options.exposure:
        return replace(options, exposure=first.parts[0].text, offset=None)
    if options.exposure:
        raise OptionError(
            f"The exposure, {options.exposure}, and the offset, {first.text}, say the same kind of "
            "thing, and may count it twice. Give one; an offset can be a sum, as log(a) + b."
        )
    return replace(options, offset=" + ".join(source(node, len(offsets) > 1) for node in offsets))


def _successes(left: Node, options: DataOptions) -> tuple[Node, DataOptions]:
    if len(left.parts) != 2 or options.family != "binomial":
        raise OptionError(
            f"{left.text} must be cbind(successes, failures), with family='binomial'. One response "
            "is fitted at a time."
        )
    if options.trials:
        raise OptionError(f"{left.text} gives the trials already. Leave out the option trials.")
    successes, failures = (part.parts[0] if part.kind == "=" else part for part in left.parts)
    if failures.kind == "+" and failures.parts[1:] == (Node("-", parts=(successes,)),):
        return successes, replace(options, trials=failures.parts[0].text)  # cbind(k, n - k)
    if successes.kind == "+" and successes.parts[1:] == (Node("-", parts=(failures,)),):
        return successes, replace(options, trials=successes.parts[0].text)
    total = " + ".join(source(part, is_operand=True) for part in (successes, failures))
    return successes, replace(options, trials=total)


def _event(left: Node, options: DataOptions) -> tuple[Node, DataOptions]:
    """For factor(y), factor(y, levels = c(1, 0)) and relevel(y, ref = "a"), the option factors."""
    if not _is_call(left, "factor", "as.factor", "relevel"):
        return left, options
    levels = left.parts[-1].parts[0] if left.parts[-1].value == "levels" else left.parts[-1]
    if len(left.parts) == 2 and levels.kind == "list" and len(levels.parts) == 2:
        column, first = left.parts[0], levels.parts[0]
        reference: str | None = first.value or first.text
    else:
        column, references = without_factor_calls(left)
        reference = references[column.value]
    given = options.factors or {}
    factors = {**given, column.value: given.get(column.value) or reference}
    return column, replace(options, factors=factors)


def _check_left_side(left: Node, options: DataOptions) -> None:
    learns = any(_is_call(node, *LEARNT_FUNCTIONS) for node in left.walk())
    if options.response not in left.names or learns:
        raise OptionError(
            f"The left of the formula must be the response, {options.response!r}, or a fixed "
            f"function of it such as its log, not {left.text}."
        )
    tests_labels = any(node.kind == "string" for node in left.walk())
    if left.kind != "name" and options.response in (options.factors or ()) and not tests_labels:
        raise OptionError(
            f"The response, {options.response!r}, is a factor, so {left.text} cannot be "
            "computed. To choose the level that counts as 0, give it under factors."
        )
