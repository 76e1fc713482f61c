"""`calibrate`: does a sampler draw from the posterior of its model?"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import pandas as pd

from vcm_bridge.api.studying import Study, study
from vcm_bridge.checks import TermNames, at_least, checked
from vcm_bridge.errors import MethodFailedError, OptionError, listing, unknown
from vcm_bridge.evaluation.calibration.ranks import Ranked, Ranks
from vcm_bridge.evaluation.calibration.sources import prior_generator, with_fixed_scale
from vcm_bridge.evaluation.calibration.verdict import Evidence, Verdict
from vcm_bridge.evaluation.entrants import Entry, make_entrants
from vcm_bridge.panel.panel import Panel
from vcm_bridge.report.text import write_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MEASURE = "rank"
_MOST_TERMS = 6


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """The result of `calibrate`. Printed, it gives its verdict with the grounds.

    Attributes
    ----------
    ranks : DataFrame
        A row per replicate and a column per quantity: the truth's rank, from 0 to `n_ranked`.
    summary : DataFrame
        By quantity: the z-scores `bias` (draws too high) and `narrowness` (draws too alike); the
        `p_value` for uniform ranks, also with Holm's adjustment as `p_adjusted`; the median
        effective sample size `ess`; and the errors that the run had an 80% chance to find,
        `detectable_bias` in posterior standard deviations and `detectable_narrowing` as a share.
    n_ranked : int
        The most draws among which a true value is ranked.
    study : Study
        The study behind it, with each replicate's seed, status and warnings.
    """

    ranks: pd.DataFrame
    summary: pd.DataFrame
    n_ranked: int
    study: Study
    _evidence: Evidence

    @property
    def verdict(self) -> Verdict:
        """One of "passed", "wrong", "run longer", "too few replicates" and "incomplete"."""
        return self._evidence.verdict

    @property
    def passed(self) -> bool:
        """Whether the ranks are uniform, in a run that could have found a large error."""
        return self.verdict == "passed"

    @property
    def unchecked(self) -> list[str]:
        """What the sampler returned, and the generator gave no true value of."""
        return list(self._evidence.ranked.unchecked)

    def plot(self) -> "Figure":
        """Draw the rank histograms, which are level for a correct sampler.

        Returns
        -------
        Figure
            A U means too narrow a posterior, a hump too wide a one, and a slope bias. Quantities
            that fail are red. Of more than 48, those with the least p-values are shown.
        """
        from vcm_bridge.plotting.ranks import MOST_PANELS, plot_ranks

        shown = self.summary["p_value"].rank(method="first") <= MOST_PANELS
        return plot_ranks(self.ranks.loc[:, shown], self.n_ranked, self._evidence.failed)

    def __repr__(self) -> str:
        return "\n".join(self._evidence.sentences())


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
    and for its size, for the residual sum of squares and the log likelihood, and for each variance
    and named parameter whose true value the generator gives.

    Parameters
    ----------
    method : str, path, Method or (method, options)
        One that gives posterior draws.
    generator : callable or str, optional
        `generator(seed, **design)`, or "file.py:function", draws parameters from the method's
        prior and returns a `Panel` with those curves as its `truth`. The dict `truth.parameters`
        may hold `noise_variance`, `effect_variance` or `effect_covariance`, and the sampler's
        named parameters. "file.R:function" returns `list(data, curves, parameters)`. By default,
        `simulate_prior` of the method's R file, or the generator of "nvcssl" or "joint".
    replicates : int, default 500
        The number of panels.
    seed : int, default 0
        Fixes the panels and the sampling.
    design : dict, optional
        The generator's options. The built-in ones take `n_subjects`, `n_visits`, `n_invariant` and
        `n_varying`, and that of the default "joint" also `family`.
    terms : list of str, optional
        The curves to rank. By default, the first six.
    n_ranked : int, default 49
        The most draws among which to rank, evenly spaced through the chains. A quantity with a
        small effective sample size is thinned to fewer.
    out : str or path, optional
        A folder for `verdict.txt`, `ranks.csv`, `summary.csv` and the rank plots, and for the
        study in `study/`, from which an interrupted run resumes.
    jobs, scheduler, progress
        As for `study`.

    Returns
    -------
    Calibration
        With `verdict`, `passed`, `summary`, `ranks` and `plot()`.

    Examples
    --------
    >>> import vcm_bridge as vcm
    >>> result = vcm.calibrate("joint", replicates=2)
    """
    (entrant,), options = make_entrants([method]), dict(design or {})
    names = checked("terms", terms, TermNames)
    n_ranked = checked("n_ranked", n_ranked, Annotated[int, at_least(4)])
    if generator is None:
        entrant = with_fixed_scale(entrant)
    source, own = prior_generator(entrant, generator)
    options = own | options
    if axes := [name for name, value in options.items() if isinstance(value, list)]:
        raise OptionError(f"calibrate takes one design. Give one value of {listing(axes)}.")
    known = source.trial(options)[0]
    for name in names:
        if name not in known:
            raise OptionError(unknown("term", name, known))
    measure = Ranks(n_ranked, names or known[:_MOST_TERMS])
    spec = {
        "title": f"Simulation-based calibration of {entrant.label}",
        "methods": [entrant],
        "generator": source,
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
    found = rows.filter(regex=f"^{_MEASURE}:").dropna(axis=1, how="all")
    if found.columns.empty:
        raise MethodFailedError(f"No replicate gave ranks. {rows['message'].iloc[0]}")
    ranked = Ranked.from_columns(found.rename(columns=lambda k: k.removeprefix(f"{_MEASURE}:")))
    left_out = tuple(name for name in known if name not in measure.terms)
    evidence = Evidence(ranked, n_ranked, rows["not_converged"], rows["message"], left_out)
    result = Calibration(ranked.ranks, evidence.summary, n_ranked, done, evidence)
    if folder is not None:
        _save(result, folder)
    return result


def _save(result: Calibration, folder: Path) -> None:
    (folder / "verdict.txt").write_text(f"{result!r}\n", encoding="utf-8")
    write_csv(result.ranks.reset_index(), folder / "ranks.csv")
    write_csv(result.summary.reset_index(), folder / "summary.csv")
    figure = result.plot()
    for name in ("ranks.png", "ranks.pdf"):
        figure.savefig(folder / name, dpi=150)
