"""Headed sections of sentences and tables, as text of 80 columns or as HTML."""

from collections.abc import Iterator, Sequence
from html import escape
from textwrap import wrap
from typing import NamedTuple

WIDTH = 80


class Table(NamedTuple):
    """The first column names the rows. A row of one cell is a heading for those below it."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]


class Section(NamedTuple):
    title: str
    parts: Sequence[str | Table]


def as_text(sections: Sequence[Section]) -> str:
    return "\n\n".join("\n".join(_lines(section)) for section in sections)


def as_html(sections: Sequence[Section]) -> str:
    return "".join(
        f"<p><strong>{escape(title)}</strong></p>" + "".join(map(_html, parts))
        for title, parts in sections
    )


def _lines(section: Section) -> Iterator[str]:
    yield from wrap(section.title, WIDTH)
    for part in section.parts:
        if isinstance(part, Table):
            yield from _table_lines(part)
        else:
            yield from _wrapped(part, "  ")


def _wrapped(text: str, indent: str) -> list[str]:
    return wrap(
        text, WIDTH, initial_indent=indent, subsequent_indent="    ", break_on_hyphens=False
    )


def _table_lines(table: Table) -> Iterator[str]:
    """A name that leaves no room for its figures gets a line of its own."""
    full = [row for row in (table.header, *table.rows) if len(row) > 1]
    first, *widths = (max(map(len, column)) + 2 for column in zip(*full, strict=True))
    indent = " " * (2 if len(full) > len(table.rows) else 4)
    first = max(min(first + len(indent) - 2, WIDTH - sum(widths)), 0)
    for name, *cells in (table.header, *table.rows):
        figures = "".join(cell.rjust(width) for cell, width in zip(cells, widths, strict=False))
        if not cells:
            yield from _wrapped(name, "  ")
        elif len(indent + name) <= first:
            yield ((indent + name).ljust(first) + figures).rstrip()
        else:
            yield from _wrapped(name, indent)
            yield from [(" " * first + figures).rstrip()] * any(cells)


def _html(part: str | Table) -> str:
    if not isinstance(part, Table):
        return f'<p style="margin: 0.2em 0 0.2em 1em">{escape(part)}</p>'
    left = 'style="text-align: left"'

    def row(cells: Sequence[str], tag: str) -> str:
        name, *rest = map(escape, cells)
        if not rest:
            return f'<tr><td colspan="{len(part.header)}" {left}><em>{name}</em></td></tr>'
        figures = (
            f'<{tag} style="text-align: right; padding-left: 1em">{cell}</{tag}>' for cell in rest
        )
        return f"<tr><{tag} {left}>{name}</{tag}>{''.join(figures)}</tr>"

    head, body = row(part.header, "th"), "".join(row(cells, "td") for cells in part.rows)
    return f'<table style="margin-left: 1em"><thead>{head}</thead><tbody>{body}</tbody></table>'
