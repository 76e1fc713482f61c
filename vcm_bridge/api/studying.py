"""`study`: a Monte Carlo study from a spec."""

import warnings
from collections.abc import Callable
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from vcm_bridge.errors import OptionError, VcmWarning
from vcm_bridge.evaluation.study.checkpoints import Checkpoints
from vcm_bridge.evaluation.study.results import StudyResults
from vcm_bridge.evaluation.study.runner import StudyRun
from vcm_bridge.evaluation.study.spec import Spec, make_plan
from vcm_bridge.execution.running import count_jobs
from vcm_bridge.report.folder import check_writable
from vcm_bridge.report.study.storage import load_study, would_replace
from vcm_bridge.report.study.tables import overview


class Study(StudyResults):
    """A finished Monte Carlo study, as `study`, `rehearse` and `Study.load` return it.

    Attributes
    ----------
    replicates : DataFrame
        A row per scenario, replicate and method, with its seed, status and measures.
    summary : DataFrame
        A row per scenario, method and measure: its `mean`, Monte Carlo `se` and count.
    contrasts : DataFrame
        Paired differences and ratios between methods, with their standard errors.
    slopes : DataFrame
        The log-log slopes that the spec asked for.
    bands : DataFrame
        With `all_bands`, the scores of each covariate's band in each fit.
    curve_errors : DataFrame
        The bias and variance of the estimated curves over time.
    problems : DataFrame
        The fits that failed or could not be run, counted by message.
    provenance : dict
        The software's versions, the settings that the fits resolved, and the checkpoints used.
    """

    @classmethod
    def load(cls, folder: str | PathLike[str]) -> "Study":
        """Open the folder of a finished study, written by this release or an earlier one.

        Nothing is fitted, and neither R nor the study's spec and generator are needed.

        Parameters
        ----------
        folder : str or path
            The `out` of a study or rehearsal, or where one was saved.

        Returns
        -------
        Study
            With the tables as they were written.
        """
        return cls(**load_study(folder))

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write the report, tables, figures and manifest.

        Parameters
        ----------
        folder : str or path
            Created if need be. Results in it that came from other code move to `earlier-1`.

        Returns
        -------
        Path
            Of `report.html`.
        """
        from vcm_bridge.report.study.writing import write_study

        return write_study(self, folder)

    def __repr__(self) -> str:
        sizes = f"{len(self.plan.scenarios)} scenarios, {len(self.replicates)} fits"
        return f"Study({self.plan.title!r}, {sizes})"

    def _repr_html_(self) -> str:
        return str(overview(self).to_html(index=False))


def study(
    spec: Spec,
    *,
    out: str | PathLike[str] | None = None,
    replicates: int | None = None,
    jobs: int = 1,
    scheduler: Any = None,
    progress: Callable[[int, int], None] | None = None,
) -> Study:
    """Run every method on every replicate of every scenario.

    Parameters
    ----------
    spec : str, path or dict
        A TOML file, the name of a shipped one, or a dict with the same keys. `methods` is
        required. `design` holds the options of `Design`, or of a `generator(seed, **design)` of
        your own; a list there is an axis of the grid, and so is a list for a method's option that
        takes one value. `bands` and `tests` name terms to score, `all_bands=True` scores the
        covariates' bands together, and `fdr` scores discoveries at that rate. `measures` maps
        names to functions of your own, from a fit to a number. A generator or a measure may be
        "file.R:function". The other keys are `title`, `aim`, `notes`, `seed`, `replicates`,
        `fewer_replicates`, `level`, `loss`, `scored_times`, `fresh_subjects`, `details`,
        `kept_mb`, `against`, `oracle`, `slopes`, `printed` and `scenarios`.
    out : str or path, optional
        The folder for the report. Results are saved there as they finish, and those that an
        earlier run saved with the same options and code are reused. The fits are kept too, so a
        measure that is added later costs no new fit.
    replicates : int, optional
        Overrides every count in the spec.
    jobs : int, default 1
        Worker processes on this machine; -1 is one for each core. A worker that dies fails the
        one fit that it was running.
    scheduler : str or distributed.Client, optional
        A Dask scheduler's address or `.json` file, or a client, in place of `jobs`.
    progress : callable, optional
        Is called as `progress(done, total)` with counts of replicates, in place of the display.

    Returns
    -------
    Study
        The replicates, and their means with Monte Carlo standard errors.

    Examples
    --------
    >>> import vcm_bridge as vcm
    >>> design = {"n_subjects": [50, 100], "n_invariant": 20, "n_active": 3}
    >>> result = vcm.study({"methods": ["projection"], "design": design}, replicates=3)
    >>> losses = result.summary.query("measure == 'ise'")
    """
    if progress is not None and not callable(progress):
        raise OptionError(f"progress must be a function of (done, total), not {progress!r}.")
    jobs, plan = count_jobs(jobs, scheduler), make_plan(spec, replicates)
    with ExitStack() as stack:
        folder = check_writable(stack.enter_context(TemporaryDirectory()) if out is None else out)
        run = StudyRun(plan, Checkpoints(folder / "checkpoints"), keep_fits=out is not None)
        _say_what_is_recomputed(folder, run)
        run.finish(jobs, scheduler, progress)
        results = Study.assemble(plan, run.records(), run.provenance())
    _say_which_measures_failed(results)
    if out is not None:
        results.save(out)
    return results


def _say_which_measures_failed(results: Study) -> None:
    for name in dict.fromkeys(name for block in results.plan.blocks for name in block.functions):
        messages = results.replicates.message
        failed = messages[messages.str.contains(f"The measure {name!r} failed", regex=False)]
        if len(failed):
            message = f"{name!r} is blank for {len(failed):,} fits. {failed.iloc[0]}"
            warnings.warn(message, VcmWarning, stacklevel=3)


def _say_what_is_recomputed(folder: Path, run: StudyRun) -> None:
    if run.n_refitted:
        warnings.warn(
            f"{run.n_refitted:,} fits lack a measure and were not kept, so they are fitted again. "
            "A fit is kept if its file is within the spec's `kept_mb`.",
            VcmWarning,
            stacklevel=3,
        )
    provenance = run.provenance()
    finished = would_replace(folder, provenance)
    if finished or (provenance["unused_checkpoints"] and not run.n_reused):
        kept = " Its report and tables will move to a subfolder, earlier-N." * finished
        warnings.warn(
            f"{folder} holds results from another release of vcm-bridge or its libraries, or from "
            "other options. They are not mixed in: this run will recompute what it needs. The old "
            f"checkpoints stay.{kept}",
            VcmWarning,
            stacklevel=3,
        )
