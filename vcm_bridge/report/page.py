"""A self-contained HTML report, whose figures and tables are also saved as files of their own."""

import base64
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib.style
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from matplotlib.figure import Figure

from vcm_bridge import __version__
from vcm_bridge.plotting.figure_text import add_fallback_fonts
from vcm_bridge.report.tabular import Cell, tabulars
from vcm_bridge.report.text import cell_text, latex, number, plain_text

_DPI = 180
_NAMING = ("Method", "Reference")
_NUMERIC = re.compile(
    r"none|not tested|[-+−<≤>]? ?[\d.,]+(e[-+]?\d+)?(%| ?[±(/*].*| (to|of) .*\d)?"
)
_FIGURE_STYLE = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#7a828c",
    "xtick.color": "#4a515a",
    "ytick.color": "#4a515a",
    "legend.frameon": False,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}
_TEMPLATES = Environment(
    loader=PackageLoader("vcm_bridge.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters.update(number=number, cell=cell_text, plain=plain_text)


@contextmanager
def figure_style() -> Iterator[None]:
    """The reports' look, whatever the user's own Matplotlib settings."""
    with matplotlib.style.context(["default", _FIGURE_STYLE]):
        yield


def render(template: str, **context: Any) -> Markup:
    return Markup(_TEMPLATES.get_template(template).render(version=__version__, **context))


@dataclass(frozen=True)
class Page:
    """Turns figures and tables into HTML, and saves them under `folder`."""

    folder: Path

    def figure(self, name: str, figure: Figure, caption: str) -> Markup:
        """Save `figures/<name>` as PNG and PDF."""
        add_fallback_fonts(figure)
        png = self._path("figures", f"{name}.png")
        figure.savefig(png, dpi=_DPI)
        figure.set_layout_engine("none")  # laying out is most of the work, and is done
        figure.savefig(png.with_suffix(".pdf"), metadata={"CreationDate": None})
        encoded = base64.b64encode(png.read_bytes()).decode()
        width = round(figure.get_figwidth() * 104)
        return render("figure.html", encoded=encoded, width=width, caption=caption)

    def table(
        self, name: str, frame: pd.DataFrame, caption: str, strong_rows: Collection[int] = ()
    ) -> Markup:
        """Save `tables/<name>.tex`. Numbers get three digits; text stays as it is."""
        header, rows, right = _cells(frame)
        tex = latex_table(frame, caption)
        self._path("tables", f"{name}.tex").write_text(tex, encoding="utf-8")
        return render(
            "table.html", header=header, rows=rows, right=right, caption=caption, strong=strong_rows
        )

    def write(self, template: str, **context: Any) -> None:
        """Write `report.html` from a template that extends `base.html`."""
        (self.folder / "report.html").write_text(render(template, **context), encoding="utf-8")

    def _path(self, kind: str, name: str) -> Path:
        (self.folder / kind).mkdir(exist_ok=True)
        return self.folder / kind / name


def _cells(frame: pd.DataFrame) -> tuple[list[str], list[list[str]], list[bool]]:
    """The header, the rows as text, and whether each column is of numbers."""
    header = [str(column) for column in frame.columns]
    rows = [[cell_text(value) for value in row] for row in frame.itertuples(index=False)]
    right = [all(_NUMERIC.fullmatch(row[j]) for row in rows if row[j]) for j in range(len(header))]
    return header, rows, right


def latex_table(frame: pd.DataFrame, caption: str) -> str:
    """A `tabular`, with the caption as a comment. One that would not fit a page comes in parts."""
    header, rows, right = _cells(frame)
    # The columns up to the methods' names say what a row is about.
    n_keys = 1 + max((j for j, name in enumerate(header) if name in _NAMING), default=0)
    body = tabulars(header, [list(map(Cell, row)) for row in rows], right, n_keys)
    needs = "Needs the booktabs package, and XeLaTeX or LuaLaTeX for other alphabets."
    return f"% {latex(caption)}\n% {needs}\n{body}\n"
