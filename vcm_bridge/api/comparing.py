"""`vcm.compare` and its result."""

from collections.abc import Sequence
from html import escape
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vcm_bridge.errors import OptionError, unknown
from vcm_bridge.evaluation.compare.outer_folds import Folds
from vcm_bridge.evaluation.compare.results import Results
from vcm_bridge.evaluation.compare.running import run_comparison
from vcm_bridge.evaluation.compare.settings import DEFAULT_METHODS, Settings
from vcm_bridge.evaluation.entrants import Entries, make_entrants, split_all
from vcm_bridge.model.band import BandKind
from vcm_bridge.panel.panel import Panel
from vcm_bridge.progress import Progress
from vcm_bridge.report.comparison.findings import findings
from vcm_bridge.report.comparison.storage import load_results, save_results
from vcm_bridge.report.comparison.tables import score_table
from vcm_bridge.report.comparison.verdict import verdict
from vcm_bridge.report.text import cell_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from vcm_bridge.plotting.curves import AxesLike


class Comparison(Results):
    """Methods side by side, as `compare` and `Comparison.load` return them.

    Attributes
    ----------
    scores : DataFrame
        A row per method: its status, held-out error `cv_mse` and standard error, number of
        covariates selected and seconds. Then the scores of its predictive distribution: `elpd`,
        `crps`, `interval_coverage` and `stacking_weight`, the kind of its `density`, and whether it
        `converged`. Rank methods by `elpd_own`, which is empty where the model of the errors is
        borrowed, or by `elpd_common`, which puts all curves under one such model. Where the truth
        is known, also its loss `ise` and the coverage, width and interval score of its bands.
    differences : DataFrame
        For each ordered pair of methods, the paired difference of their errors and its `se`, and
        those of their elpds and CRPS.
    predictions, densities : DataFrame
        Each held-out visit's prediction, interval, PIT and CRPS, and each subject's log density.
    convergence : DataFrame
        For each method with draws: its worst R-hat and effective sizes, their cost, and `loo`.
    checks : DataFrame
        The response's mean, spread and correlation over time, beside those that each fit simulates.
    discoveries : dict
        For each method that makes tests, the covariates found at the false discovery rate.
    effects : DataFrame
        Each method's `Fit.effects`.
    averages : DataFrame
        For binary and count responses, `Fit.averages` of the leading factors, and those observed.
    covariates : DataFrame
        The p-values and q-values behind `discoveries`.
    curves, bands, at_means : DataFrame
        Every method's curves and bands on one grid, and its intercept at the covariates' means.
    terms : DataFrame
        Each method's `Fit.summary`.
    claims : DataFrame
        The verdict on each claim that a spec makes about a curve and a band.
    fits : dict
        Each method's `Fit` to all the data, by label.
    manifest : dict
        The options, folds, warnings and software versions.
    """

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Comparison":
        """Open a saved folder, written by this release or an earlier one.

        Parameters
        ----------
        path : str or path
            The output folder of a comparison or a fit.

        Returns
        -------
        Comparison
            As it was saved, but that `fits` is empty.
        """
        return cls(**load_results(path))

    def save(self, path: str | PathLike[str]) -> Path:
        """Write the report, with its figures, tables and manifest.

        Parameters
        ----------
        path : str or path
            The folder, which is created if need be. It changes only once all is written.

        Returns
        -------
        Path
            Of `report.html`.
        """
        return save_results(self, path)

    def plot(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        bands: str | Sequence[str] = (),
        ax: "AxesLike" = None,
    ) -> "Figure":
        """Draw every method's curves, a panel per term.

        Parameters
        ----------
        terms : str or list of str, optional
            By default, those of the report.
        bands : str or list of str
            The labels of the methods whose bands are drawn too.
        ax : Axes or list of Axes, optional
            Where to draw, one for each term. By default, a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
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
        notes = self.manifest.get("method_notes", [])
        return [
            *findings(self),
            *verdict(self),
            *notes,
            *(f"{row.method}: {row.message}" for row in problems),
        ]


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
    scheduler: Any = None,
    repeats: int = 1,
    forecast: bool = False,
    unpenalized: Sequence[str] = (),
    fdr: float = 0.1,
    curves_only: bool = False,
) -> Comparison:
    """Fit each method, and score it on held-out subjects beside the no-covariate `mean-curve`.

    A method that fails gets that status in `scores`, and the rest go on. Held-out error judges
    prediction, and rewards confounded curves; `rehearse` judges the curves themselves.

    Parameters
    ----------
    panel : Panel
        The data. Folds and standard errors follow its clusters, if it has any.
    methods : list or dict, default ("joint", "two-stage", "glmnet")
        Names, `.R` files, method objects or `(method, options)` pairs; or a mapping of labels to
        these. "all" stands for every method that is installed and suits the panel. With a family or
        weights the default is ("joint", "ridge", "glmnet-pooled"), ranked by `cv_deviance`. With
        groups it is "joint", and "glmer" if that can run.
    seed : int, default 0
        Fixes the held-out folds, and each method's tuning folds and sampling.
    terms : list of str, optional
        The terms that get bands and figures. By default the leading discoveries, then the most
        influential.
    folds : int, mapping or path, default 5
        A number of folds; or each subject's fold by id, as such or in a CSV file.
    level : float, default 0.95
        Of the bands, and of the prediction intervals.
    kind : {"simultaneous", "pointwise"}
        Of the bands that are drawn.
    jobs : int, default 1
        Processes; -1 is one for each core. The results do not depend on it.
    title : str
        The report's title.
    notes : list of str
        Paragraphs for the top of the report.
    progress : callable, optional
        Is called as `progress(label, done, total)` after each fit, in place of the display.
    scheduler : str or distributed.Client, optional
        A Dask scheduler's address or `.json` file, or a client, in place of `jobs`.
    repeats : int, default 1
        How many times the folds are drawn. The errors are averaged, which removes the luck of one
        split; the standard errors stay those of one set of subjects.
    forecast : bool, default False
        Also score the prediction of known subjects' last third of visits from their earlier ones,
        as `forecast_mse`. It takes as many fits again.
    unpenalized : list of str
        Terms or factors that are never selected away or shrunk to zero, in each method that has
        that option. The report names those that do not.
    fdr : float, default 0.1
        The false discovery rate of `discoveries`.
    curves_only : bool, default False
        Score the curves alone, by `cv_mse` and `ise`. This leaves out the predictive densities and
        intervals, the checks of chains and models, and the sampling and bands of those methods in R
        that have their curves without them.

    Returns
    -------
    Comparison
        Printing it gives the scores and the verdict, and `save` writes the report.

    Examples
    --------
    >>> import vcm_bridge as vcm
    >>> comparison = vcm.compare(vcm.load_dataset("simulated"), ["projection"], repeats=2)
    >>> found = comparison.discoveries["projection"]
    """
    named, everything = split_all(methods)
    settings = Settings(
        entrants=make_entrants(named) if named or not everything else [],
        all_methods=everything,
        default_methods=methods is DEFAULT_METHODS,
        terms=None if terms is None else _listed(terms),
        folds=folds,
        seed=seed,
        level=level,
        kind=kind,
        title=title,
        notes=_listed(notes),
        repeats=repeats,
        forecast=forecast,
        unpenalized=_listed(unpenalized or ()),
        fdr=fdr,
        curves_only=curves_only,
    )
    return Comparison(**vars(run_comparison(panel, settings, jobs, progress, scheduler)))


def _listed(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _among(names: str | Sequence[str], known: Sequence[str], kind: str) -> list[str]:
    for name in (listed := _listed(names)):
        if name not in known:
            raise OptionError(unknown(kind, name, known))
    return listed
