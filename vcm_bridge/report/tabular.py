"""LaTeX tables that fit the page of a plain article, in type no smaller than \\small."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from vcm_bridge.report.text import latex

# Lengths are in points of 10 pt Computer Modern.
_PAGE = 340  # the article's text is 345 wide
_ROOMY, _TIGHT = 12, 8  # the space that each column takes beside its text
_SMALL = 0.93  # the width of \small over that of the usual size
_LONGEST_LABEL, _LEAST_HEADING, _LEAST_TEXT = 115, 46, 110
_MOST_LINES = 38  # that fit down a page, with a heading and a caption
_WIDTHS = {
    **dict.fromkeys(".,:;!'|[]il", 2.8),
    **dict.fromkeys(" -fjI", 3.4),
    **dict.fromkeys("()rst", 3.95),
    **dict.fromkeys("acez", 4.45),
    **dict.fromkeys("0123456789go*/", 5.0),
    **dict.fromkeys("mw%±−<>=≤≥×+&#", 8.3),
    **dict.fromkeys("MW∞—", 10.3),
}
_MARKS = {"†": r"\dagger", "‡": r"\ddagger", "§": r"\S", "*": "*"}


@dataclass(frozen=True)
class Cell:
    text: str = ""
    error: str = ""  # a standard error, in brackets
    best: bool = False
    mark: str = ""  # signs that refer to notes

    @property
    def width(self) -> float:
        return (
            _width(_with_minus(self.text)) * (1.15 if self.best else 1)
            + 4.5 * len(self.mark)
            + self._tail
        )

    @property
    def _tail(self) -> float:
        return _width(f" {self.error}") if self.error else 0

    def latex(self, numeric: bool) -> str:
        text = latex(_with_minus(self.text) if numeric else self.text)
        text = rf"\textbf{{{text}}}" if self.best else text
        marks = f"$^{{{''.join(_MARKS[sign] for sign in self.mark)}}}$" if self.mark else ""
        return " ".join(filter(None, [text + marks, latex(self.error)]))


Row = Sequence[Cell] | str  # text alone is the title of the rows that follow


def tabulars(header: Sequence[str], rows: Sequence[Row], right: Sequence[bool], n_keys: int) -> str:
    """One `tabular`, or several in turn where the table is too wide or too long for a page.

    `right` marks the columns of numbers. Each part repeats the first `n_keys` columns.
    """
    table = _Table(header, rows, right, n_keys)
    parts = ["\n".join(lines) for columns in table.parts() for lines in table.pages(columns)]
    return "\n\\par\\medskip\n".join(parts)


class _Table:
    def __init__(
        self, header: Sequence[str], rows: Sequence[Row], right: Sequence[bool], n_keys: int
    ) -> None:
        self.header, self.rows, self.right, self.n_keys = header, rows, right, n_keys
        cells = [row for row in rows if not isinstance(row, str)]
        self.natural = np.array(
            [max((row[j].width for row in cells), default=0) for j in range(len(header))]
        )
        words = [max(map(_width, name.split()), default=0) for name in header]
        whole = np.array([_width(name) for name in header])
        self.roomy = np.maximum(self.natural, whole)
        self.is_roomy = self.roomy.sum() + _ROOMY * len(header) <= _PAGE
        # The least width of each column: its heading is stacked, and long text runs on.
        limits = [_LONGEST_LABEL if j < n_keys else _LEAST_TEXT for j in range(len(header))]
        least = np.where(right, self.natural, np.minimum(self.natural, limits))
        self.least = np.maximum(np.maximum(least, words), np.minimum(whole, _LEAST_HEADING))

    def parts(self) -> list[list[int]]:
        """The columns of each part. The parts are as few as fit, and of about equal width."""
        keys, others = list(range(self.n_keys)), range(self.n_keys, len(self.header))
        if self.is_roomy or not others:
            return [[*keys, *others]]
        ends = np.r_[0, np.cumsum(self.least[self.n_keys :] + _TIGHT / _SMALL)]
        for count in range(1, len(others) + 1):
            targets = np.linspace(0, ends[-1], count + 1)
            cuts = np.unique(np.abs(ends[:, None] - targets).argmin(axis=0))
            parts = [[*keys, *others[start:stop]] for start, stop in pairwise(cuts)]
            if all(self._spare(part) >= 0 for part in parts):
                return parts
        return [[*keys, column] for column in others]

    def pages(self, columns: list[int]) -> Iterator[list[str]]:
        """The lines of each `tabular`. A long one is cut, between titles where it has them."""
        widths = self._widths(columns)
        pages: list[list[str]] = [[]]
        height = 0.0
        for place, row in enumerate(self.rows):
            if isinstance(row, str):
                following = (
                    k for k, one in enumerate(self.rows[place + 1 :]) if isinstance(one, str)
                )
                own, needed = 1.5, 1.5 + next(following, len(self.rows) - place - 1)
            else:
                own = needed = max(np.ceil(row[j].width / max(widths[j], 1)) for j in columns) or 1
            if pages[-1] and height + needed > _MOST_LINES:
                pages.append([])
                height = 0
            height += own
            if isinstance(row, str) and pages[-1]:
                pages[-1].append(r"\addlinespace")
            pages[-1].append(self._line(row, columns, widths))
        sides = "".join("r" if self.right[j] else "l" for j in columns)
        head = _joined([self._heading(j, widths[j]) for j in columns])
        before, after = rf"\noindent{{\small\setlength{{\tabcolsep}}{{{_TIGHT // 2}pt}}", "}"
        if self.is_roomy:
            before, after = "\\noindent\n", ""
        for lines in pages:
            start = rf"{before}\begin{{tabular}}{{{sides}}}"
            yield [
                start,
                r"\toprule",
                head,
                r"\midrule",
                *lines,
                r"\bottomrule",
                r"\end{tabular}" + after,
            ]

    def _spare(self, columns: list[int]) -> float:
        return float((_PAGE - _TIGHT * len(columns)) / _SMALL - self.least[columns].sum())

    def _widths(self, columns: list[int]) -> np.ndarray:
        """Spare room goes to text that would run on, and then to the headings."""
        if self.is_roomy:
            return self.roomy
        widths, spare = self.least.copy(), max(self._spare(columns), 0)
        for wanted in (self.natural, self.roomy):
            for j in sorted(columns, key=lambda j: wanted[j] - widths[j]):
                more = np.clip(wanted[j] - widths[j], 0, spare)
                widths[j], spare = widths[j] + more, spare - more
        return widths

    def _line(self, row: Row, columns: list[int], widths: np.ndarray) -> str:
        if isinstance(row, str):
            title = re.sub(r"(^|, )([a-z]) = ", r"\1$\2$ = ", latex(row))
            if _width(row) > _PAGE - _ROOMY:
                title = _paragraph(title, _PAGE - _ROOMY)
            return rf"\multicolumn{{{len(columns)}}}{{l}}{{{title}}} \\"
        cells = [row[j].latex(self.right[j]) for j in columns]
        return _joined(
            [
                _paragraph(cell, _SMALL * widths[j]) if row[j].width > widths[j] + 0.01 else cell
                for j, cell in zip(columns, cells, strict=True)
            ]
        )

    def _heading(self, column: int, width: float) -> str:
        lines: list[str] = []
        for word in self.header[column].split():
            if lines and _width(f"{lines[-1]} {word}") <= width + 0.01:
                lines[-1] += f" {word}"
            else:
                lines.append(word)
        if len(lines) < 2:
            return latex("".join(lines))
        side, stack = "r" if self.right[column] else "l", r"\\".join(map(latex, lines))
        return rf"\shortstack[{side}]{{{stack}}}"


def _paragraph(source: str, width: float) -> str:
    """Text on several lines. A long name may break after an underscore, a colon or a slash."""
    source = re.sub(r"(\\_|[:/])(?=\w)", r"\1\\allowbreak{}", source)
    return rf"\parbox[t]{{{width:.0f}pt}}{{\raggedright {source}\strut}}"


def _with_minus(text: str) -> str:
    return re.sub(r"(?<![\w.])-(?=[\d.])", "−", text)


def _joined(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _width(text: str) -> float:
    def of(sign: str) -> float:
        wide = unicodedata.east_asian_width(sign) in "WF"
        return _WIDTHS.get(sign, 10 if wide else 7.5 if sign.isupper() else 5.6)

    return sum(map(of, text))
