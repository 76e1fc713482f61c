"""`calibrate`: does a sampler draw from the posterior of its model?"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import pandas as pd

from vcm_bridge.api.studying import Study, study
from vcm_bridge.checks import TermNames, at_least, checked
from vcm_bridge.errors import MethodFailedError, OptionError, listing
from vcm_bridge.evaluation.calibration.priors import prior_of
from vcm_bridge.evaluation.calibration.ranks import Ranks, uniformity
from vcm_bridge.evaluation.entrants import Entry, make_entrants
from vcm_bridge.methods.protocol import settings_of, warm_up
from vcm_bridge.panel.panel import Panel
from vcm_bridge.report.text import write_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FALSE_ALARM = 0.01  # the probability, at most, that a correct sampler fails
_MEASURE = "rank"


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """The result of `calibrate`.

    Attributes
    ----------
    ranks : DataFrame
        A row per replicate and a column per quantity: how many ranked draws lie below the truth.
    summary : DataFrame
        By quantity: the z-scores `bias` (draws too high) and `narrowness` (draws too alike), and
        the `p_value` for uniform ranks, also with Holm's adjustment as `p_adjusted`.
    n_ranked : int
        The number of draws among which each true value is ranked.
    study : Study
        The study behind it, with each replicate's seed, status and warnings.
    """

    ranks: pd.DataFrame
    summary: pd.DataFrame
    n_ranked: int
    study: Study

    @property
    def passed(self) -> bool:
        """Whether every replicate gave ranks, and no adjusted p-value is below 0.01."""
        return not self._failed.any() and not self._n_missing

    def plot(self) -> "Figure":
        """Draw the rank histograms, which are level for a correct sampler.

        Returns
        -------
        Figure
            A U means too narrow a posterior or correlated draws, a hump too wide a one, and a slope
            bias. Quantities that fail are red.
        """
        from vcm_bridge.plotting.ranks import plot_ranks

        return plot_ranks(self.ranks, self.n_ranked, self._failed)

    def __repr__(self) -> str:
        text = (
            f"Calibration {'passed' if self.passed else 'FAILED'}: {len(self.ranks):,} replicates, "
            f"{len(self.summary)} quantities, least adjusted p-value "
            f"{self.summary['p_adjusted'].min():.2g}."
        )
        if self._failed.any():
            text += f" Ranks are not uniform for {listing(self.summary.index[self._failed])}."
        if self._n_missing:
            text += f" {self._n_missing:,} replicates gave no ranks: see `study.replicates`."
        return text

    @property
    def _failed(self) -> pd.Series:
        return self.summary["p_adjusted"] < FALSE_ALARM

    @property
    def _n_missing(self) -> int:
        return int(self.ranks.isna().all(axis=1).sum())


def calibrate(
    method: Entry,
    generator: Callable[..., Panel] | str | None = None,
    replicates: int = 500,
    seed: int = 0,
    *,
    design: Mapping[str, Any] | None = None,
    terms: Sequence[str] | None = None,
    n_ranked: int = 49,
    out: str | PathLike[str] | None = None,
    jobs: int = 1,
    scheduler: Any = None,
    progress: Callable[[int, int], None] | None = None,
) -> Calibration:
    """Simulation-based calibration: draw from the prior, fit, and rank the truth among the draws.

    The ranks are uniform if the sampler is correct. They are taken for each curve at three times
    and for its size, for the residual sum of squares, and for the noise's variance where the
    panel's `truth` has the attribute `noise_variance`.

    Parameters
    ----------
    method : str, path, Method or (method, options)
        One that gives posterior draws.
    generator : callable or str, optional
        `generator(seed, **design)`, or "file.py:function", draws parameters from the method's
        prior and returns a `Panel` with those curves as its `truth`. "nvcssl" has its own, and so
        has "joint" with `hyperparameters`.
    replicates : int, default 500
        The number of panels.
    seed : int, default 0
        Fixes the panels and the sampling.
    design : dict, optional
        The generator's options. The built-in ones take `n_subjects`, `n_visits`, `n_invariant` and
        `n_varying`.
    terms : list of str, optional
        The curves to rank. By default, the first six.
    n_ranked : int, default 49
        The draws among which to rank, evenly spaced through the chains. They must be nearly
        independent, so keep this below the effective sample size.
    out : str or path, optional
        A folder for `ranks.csv`, `summary.csv` and the rank plots, and for the study in `study/`,
        from which an interrupted run resumes.
    jobs, scheduler, progress
        As for `study`.

    Returns
    -------
    Calibration
        With `passed`, `summary`, `ranks` and `plot()`.

    Examples
    --------
    >>> import vcm_bridge as vcm
    >>> known = {"n_basis": 4, "mean_scale": 2, "effect_scale": 1, "noise_scale": 1}
    >>> prior = {"inclusion_rate": 0.5, "prior_scale": 0.5, "hyperparameters": known}
    >>> result = vcm.calibrate(("joint", prior), replicates=3)
    """
    (entrant,), options = make_entrants([method]), dict(design or {})
    names = checked("terms", terms, TermNames) or None
    measure = Ranks(checked("n_ranked", n_ranked, Annotated[int, at_least(4)]), names)
    if generator is None:
        warm_up(entrant.method)
        generator, own = prior_of(entrant.source, settings_of(entrant.method))
        options = own | options
    if axes := [name for name, value in options.items() if isinstance(value, list)]:
        raise OptionError(f"calibrate takes one design. Give one value of {listing(axes)}.")
    spec = {
        "title": f"Simulation-based calibration of {entrant.label}",
        "methods": [entrant],
        "generator": generator,
        "design": options,
        "seed": seed,
        "measures": {_MEASURE: measure},
        "fresh_subjects": False,
        "kept_mb": 0,
    }
    folder = None if out is None else Path(out).expanduser()
    work = {"jobs": jobs, "scheduler": scheduler, "progress": progress}
    done = study(spec, out=folder and folder / "study", replicates=replicates, **work)
    rows = done.replicates[done.replicates["method"] == entrant.label].set_index("replicate")
    ranks = rows.filter(regex=f"^{_MEASURE}:").dropna(axis=1, how="all").astype("Int64")
    if ranks.columns.empty:
        raise MethodFailedError(f"No replicate gave ranks. {rows['message'].iloc[0]}")
    ranks.columns = ranks.columns.str.removeprefix(f"{_MEASURE}:")
    result = Calibration(ranks, uniformity(ranks, measure.n_draws), measure.n_draws, done)
    if folder is not None:
        write_csv(ranks.reset_index(), folder / "ranks.csv")
        write_csv(result.summary.reset_index(), folder / "summary.csv")
        figure = result.plot()
        for name in ("ranks.png", "ranks.pdf"):
            figure.savefig(folder / name, dpi=150)
    return result
