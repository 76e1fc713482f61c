"""`vcm.compare` and its result."""

from collections.abc import Sequence
from html import escape
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from vcm_bridge.errors import OptionError, unknown
from vcm_bridge.evaluation.compare.outer_folds import Folds
from vcm_bridge.evaluation.compare.results import Results
from vcm_bridge.evaluation.compare.running import run_comparison
from vcm_bridge.evaluation.compare.scheduling import Progress
from vcm_bridge.evaluation.compare.settings import DEFAULT_METHODS, Settings
from vcm_bridge.evaluation.entrants import Entries, make_entrants
from vcm_bridge.model.band import BandKind
from vcm_bridge.panel.panel import Panel
from vcm_bridge.report.comparison.storage import load_results, save_results
from vcm_bridge.report.comparison.tables import score_table
from vcm_bridge.report.comparison.verdict import verdict
from vcm_bridge.report.text import cell_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from vcm_bridge.plotting.curves import AxesLike


class Comparison(Results):
    """Methods side by side: `scores`, `differences`, `curves`, `bands`, `terms` and `fits`."""

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Comparison":
        """Open a saved folder. All is as it was, but that `fits` is empty."""
        return cls(**load_results(path))

    def save(self, path: str | PathLike[str]) -> Path:
        """Write the output folder, and return the path of its report."""
        return save_results(self, path)

    def plot(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        bands: str | Sequence[str] = (),
        ax: "AxesLike" = None,
    ) -> "Figure":
        """Every method's curves, a panel per term, with the bands of the methods in `bands`."""
        from vcm_bridge.plotting.curves import finish, make_axes
        from vcm_bridge.report.comparison.curve_figures import CurveDrawer

        shown = self.manifest["options"]["terms"]
        chosen = _among(shown if terms is None else terms, self.curves["term"].unique(), "term")
        banded = _among(bands, self.bands["method"].unique(), "method with bands:")
        if banded:
            _among(chosen, shown, "term with bands, which are made for the `terms` of compare:")
        figure, axes = make_axes(len(chosen), ax, fewer=terms is None)
        legend = CurveDrawer(self, chosen).overlay(axes, chosen[: len(axes)], banded)
        finish(figure, legend, inside=None if ax is None else axes[0])
        return figure

    def __repr__(self) -> str:
        table = score_table(self).astype(object).map(cell_text).to_string(index=False)
        return "\n".join([table, *self._remarks()])

    def _repr_html_(self) -> str:
        table = score_table(self).astype(object).map(cell_text).to_html(index=False)
        return table + "".join(f"<p>{escape(remark)}</p>" for remark in self._remarks())

    def _remarks(self) -> list[str]:
        problems = self.scores[self.scores["status"] != "ok"].itertuples()
        return [*verdict(self), *(f"{row.method}: {row.message}" for row in problems)]


def compare(
    panel: Panel,
    methods: Entries = DEFAULT_METHODS,
    seed: int = 0,
    *,
    terms: Sequence[str] | None = None,
    folds: Folds = 5,
    level: float = 0.95,
    kind: BandKind = "simultaneous",
    jobs: int = 1,
    title: str = "",
    notes: Sequence[str] = (),
    progress: Progress | None = None,
) -> Comparison:
    """Fit each method, and score it on held-out subjects beside the no-covariate `mean-curve`.

    `methods` lists names, `.R` files, method objects or `(method, options)` pairs, or maps labels
    to them. `terms` are those that get bands and figures; by default the most influential do.
    `folds` is a number, or maps each subject's id to its fold. `progress(label, done, total)` is
    called after each fit. A method that fails gets that status in `scores`, and the rest go on.
    """
    settings = Settings(
        entrants=make_entrants(methods),
        terms=None if terms is None else _listed(terms),
        folds=folds,
        seed=seed,
        level=level,
        kind=kind,
        title=title,
        notes=_listed(notes),
    )
    return Comparison(**vars(run_comparison(panel, settings, jobs, progress)))


def _listed(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _among(names: str | Sequence[str], known: Sequence[str], kind: str) -> list[str]:
    for name in (listed := _listed(names)):
        if name not in known:
            raise OptionError(unknown(kind, name, known))
    return listed
