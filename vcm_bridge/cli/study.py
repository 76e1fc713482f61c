"""`vcm-bridge study`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from vcm_bridge.api.studying import Study

Replicates = Annotated[int | None, typer.Option(metavar="N", help="Overrides the spec's counts.")]
Jobs = Annotated[int, typer.Option(metavar="N", help="Worker processes; -1 is one for each core.")]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run on Dask: a scheduler's address, or its .json file."),
]


def command(
    spec: Annotated[str, typer.Argument(help="A TOML file, or the name of a shipped study.")],
    out: Annotated[Path, typer.Option(help="Folder for the results. A study in it is resumed.")],
    replicates: Replicates = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
) -> None:
    """Run a Monte Carlo study, or resume one."""
    from vcm_bridge.api.studying import study

    options = {"out": out, "replicates": replicates, "jobs": jobs, "scheduler": scheduler}
    run_and_report(lambda progress: study(spec, progress=progress, **options), out)  # type: ignore[arg-type]


def run_and_report(run: Callable[[None], "Study"], out: Path) -> None:
    """Call `run(progress)`, and print its results. Exits with 1 if any fit failed."""
    from vcm_bridge.cli.console import print_table
    from vcm_bridge.report.study.tables import overview

    try:
        results = run(None)
    except KeyboardInterrupt:
        typer.echo("What had finished is saved. The same command goes on from there.", err=True)
        raise
    print_table(overview(results))
    if reused := results.provenance["reused_fits"]:
        typer.echo(f"Reused {reused:,} saved fits.")
    if unused := results.provenance["unused_checkpoints"]:
        typer.echo(f"Kept, and did not use, {unused:,} checkpoint files of other options or code.")
    for problem in results.problems.head(10).itertuples():
        noun = "replicate" if problem.replicates == 1 else "replicates"
        count = f"{problem.status} in {problem.replicates:,} {noun}"
        typer.echo(f"{problem.method}: {count}: {problem.message}", err=True)
    typer.echo(f"Report: {out / 'report.html'}")
    if len(results.problems):
        raise typer.Exit(1)
