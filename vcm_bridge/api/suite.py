"""`suite`: a method's place among the stored scores of the built-in ones."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from vcm_bridge.checks import Count, checked
from vcm_bridge.errors import OptionError
from vcm_bridge.evaluation.suite.contest import Contest
from vcm_bridge.evaluation.suite.results import SuiteResults
from vcm_bridge.evaluation.suite.store import Store
from vcm_bridge.evaluation.suite.tasks import REPLICATES, Tier, chosen_tasks
from vcm_bridge.execution.running import count_jobs
from vcm_bridge.methods.registry import MethodLike
from vcm_bridge.progress import showing_progress
from vcm_bridge.report.folder import check_writable
from vcm_bridge.report.suite.tables import ranking_table, verdict


class Suite(SuiteResults):
    """A method among the built-in ones on the standard tasks, as `suite` returns it.

    Attributes
    ----------
    leaderboard : DataFrame
        A row per task, method and measure: the mean `value` and its `se`, the share of a sampler's
        fits that `converged`, and whether it was `stored`. Then the number `n` of replicates or
        folds, the `rank`, whether it is `near_best` (within two paired standard errors), whether
        the task is `new` to this project, and a `note` where replicates are lacking.
    ranking : DataFrame
        A row per method, the best in loss first. Under each measure is the share of the other
        methods that it beats, averaged over its `tasks`.
    differences : DataFrame
        The method's scores less those of each rival, paired, with their `se`.
    gaps : DataFrame
        The fits without scores: those that failed, do not suit the task, or are not stored yet.
    verification : DataFrame or None
        With `verify`, the means that are stored and those found, and a `verdict` on each.
    manifest : dict
        The hashes of the data, and every method's settings and software.
    """

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write the report, the tables, the figure and the manifest.

        Parameters
        ----------
        folder : str or path
            Created if need be. Another method's results in it move to `earlier-1`.

        Returns
        -------
        Path
            Of `report.html`.
        """
        from vcm_bridge.report.suite.writing import write_suite

        return write_suite(self, folder)

    def __repr__(self) -> str:
        table = ranking_table(self).to_string(index=False) if len(self.ranking) else ""
        return "\n".join(filter(None, [table, *verdict(self), *self.notes, *self.problems]))


def suite(
    method: MethodLike | None = None,
    tier: Tier = "quick",
    *,
    options: Mapping[str, Any] | None = None,
    tasks: str | Sequence[str] | None = None,
    replicates: int | None = None,
    out: str | PathLike[str] | None = None,
    verify: bool = False,
    jobs: int = 1,
    scheduler: Any = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> Suite:
    """Run one method on the standard tasks, and rank it among the built-in methods' stored scores.

    No rival is run, and none needs to be installed.

    Parameters
    ----------
    method : str, path, class or object, optional
        As for `fit`. Without one, the stored scores alone are ranked.
    tier : {"quick", "full"}
        Three tasks, or all eighteen. A real panel that is not installed is skipped, and `notes`
        has the command that gets it.
    options : mapping, optional
        The method's options.
    tasks : str or sequence of str, optional
        The names of the tasks to run, in place of the tier's.
    replicates : int, optional
        For a trial: use only so many of each task's replicates or folds, for every method.
    out : str or path, optional
        The folder for the report. Each fit's scores are saved there as it ends, and those that an
        earlier run saved with the same code and options are reused.
    verify : bool
        Run a built-in method again, and compare its scores with the stored ones.
    jobs : int, default 1
        Worker processes on this machine; -1 is one for each core.
    scheduler : str or distributed.Client, optional
        A Dask scheduler's address or `.json` file, or a client, in place of `jobs`.
    progress : callable, optional
        Is called as `progress(task, done, total)`, in place of the display.

    Returns
    -------
    Suite
        Its `ok` is false if a fit or the verification failed.

    Examples
    --------
    >>> import vcm_bridge as vcm
    >>> result = vcm.suite("ridge", options={"n_basis": 5}, tasks="dense", replicates=2)
    >>> losses = result.leaderboard.query("measure == 'loss'")
    """
    if progress is not None and not callable(progress):
        raise OptionError(f"progress must be a function of (task, done, total), not {progress!r}.")
    if not isinstance(options, Mapping | None) or (options and method is None):
        raise OptionError(f"options must map a method's options to values, not be {options!r}.")
    most = REPLICATES if replicates is None else checked("replicates", replicates, Count)
    if most > REPLICATES:
        raise OptionError(f"The suite has {REPLICATES} replicates of a design. Ask for no more.")
    jobs, chosen = count_jobs(jobs, scheduler), chosen_tasks(tier, tasks)
    contest = Contest(Store(), {task.name: min(task.n_parts, most) for task in chosen})
    entry = None if method is None else contest.entry(method, options or {})
    if checked("verify", verify, bool):
        contest.check_verifiable(entry)
    own, facts = None, dict[str, Any]()
    with ExitStack() as stack:
        folder = check_writable(stack.enter_context(TemporaryDirectory()) if out is None else out)
        if entry is not None:
            update = stack.enter_context(showing_progress(f"Running {entry.label}", progress))
            checkpoints = Store(folder / "suite-checkpoints")
            own, facts = contest.run(entry, checkpoints, verify, jobs, scheduler, update)
    results = Suite(**contest.results(own, facts, verify))
    if out is not None:
        results.save(out)
    return results
