"""`vcm-bridge study`."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from datetime import timedelta
from pathlib import Path
from time import monotonic
from typing import Annotated

import typer

_LOG_SECONDS = 30


def command(
    spec: Annotated[str, typer.Argument(help="A TOML file, or the name of a shipped study.")],
    out: Annotated[Path, typer.Option(help="Folder for the results. A study in it is resumed.")],
    replicates: Annotated[int | None, typer.Option(help="Overrides the spec's counts.")] = None,
    jobs: Annotated[int, typer.Option(help="Worker processes; -1 is one for each core.")] = 1,
    scheduler: Annotated[
        str | None, typer.Option(help="Run on Dask: a scheduler's address, or its .json file.")
    ] = None,
) -> None:
    """Run a Monte Carlo study, or resume one."""
    from vcm_bridge.api.studying import study
    from vcm_bridge.cli.console import print_table
    from vcm_bridge.report.study.tables import overview

    try:
        with _bar() if sys.stderr.isatty() else nullcontext(_log()) as shown:
            results = study(
                spec, out=out, replicates=replicates, jobs=jobs, scheduler=scheduler, progress=shown
            )
    except KeyboardInterrupt:
        typer.echo("What had finished is saved. The same command goes on from there.", err=True)
        raise
    print_table(overview(results))
    if reused := results.provenance["reused_fits"]:
        typer.echo(f"Reused {reused:,} saved fits.")
    if unused := results.provenance["unused_checkpoints"]:
        typer.echo(f"Kept, and did not use, {unused:,} checkpoint files of other options or code.")
    for problem in results.problems.head(10).itertuples():
        count = f"{problem.status} in {problem.replicates:,} replicates"
        typer.echo(f"{problem.method}: {count}: {problem.message}", err=True)
    typer.echo(f"Report: {out / 'report.html'}")
    if len(results.problems):
        raise typer.Exit(1)


@contextmanager
def _bar() -> Iterator[Callable[[int, int], None]]:
    from vcm_bridge.cli.console import progress_bars

    with progress_bars(time_left=True) as update:
        yield lambda done, total: update("Replicates", done, total)


def _log() -> Callable[[int, int], None]:
    """A line now and then, since a bar shows in a batch job's log only once it is over."""
    marks: list[tuple[float, int]] = []  # the time and the count at the start and at the last line

    def report(done: int, total: int) -> None:
        now, left = monotonic(), ""
        if marks:
            start, reused = marks[0]
            if done - reused > 1 and done < total and now - marks[-1][0] < _LOG_SECONDS:
                return
            seconds = round((now - start) / (done - reused) * (total - done))
            left = f", about {timedelta(seconds=seconds)} left" if done < total else ""
        marks[1:] = [(now, done)]
        typer.echo(f"{done:,} of {total:,} replicates done{left}", err=True)

    return report
