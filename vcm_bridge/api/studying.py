"""`study`: a Monte Carlo study from a spec."""

from collections.abc import Callable
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from vcm_bridge.errors import OptionError
from vcm_bridge.evaluation.study.checkpoints import Checkpoints
from vcm_bridge.evaluation.study.results import StudyResults
from vcm_bridge.evaluation.study.runner import Run
from vcm_bridge.evaluation.study.spec import Spec, make_plan
from vcm_bridge.execution.workers import count_jobs
from vcm_bridge.report.folder import check_writable
from vcm_bridge.report.study.tables import overview


class Study(StudyResults):
    """A finished study: the DataFrames `replicates`, `summary`, `contrasts` and `slopes`."""

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write the report, tables, figures and manifest, and return the report's path."""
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

    Args:
        spec: A TOML file, the name of a shipped one, or a dict with the same keys.
        out: The folder for the report. Results are saved there as they finish, and those that
            an earlier run saved with the same options and code are reused.
        replicates: Overrides every count in the spec.
        jobs: Worker processes on this machine; -1 is one for each core.
        scheduler: A Dask scheduler's address or file, or a `distributed.Client`, in their place.
        progress: Is called with the number of replicates done and their total.
    """
    if scheduler is not None and jobs != 1:
        raise OptionError("Give jobs or a scheduler, not both: a cluster has its own workers.")
    if progress is not None and not callable(progress):
        raise OptionError(f"progress must be a function of (done, total), not {progress!r}.")
    jobs, plan = count_jobs(jobs), make_plan(spec, replicates)
    with ExitStack() as stack:
        folder = check_writable(stack.enter_context(TemporaryDirectory()) if out is None else out)
        run = Run(plan, Checkpoints(folder / "checkpoints"))
        run.finish(jobs, scheduler, progress or (lambda done, total: None))
        results = Study.assemble(plan, run.rows(), run.provenance())
    if out is not None:
        results.save(out)
    return results
