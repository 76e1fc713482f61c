"""`vcm-bridge suite`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from vcm_bridge.cli.analysis import parse_option
from vcm_bridge.cli.data_options import split_names
from vcm_bridge.cli.study import Jobs, Scheduler


def command(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Folder for the results. A run in it is resumed.")
    ],
    method: Annotated[
        str | None,
        typer.Argument(
            metavar="METHOD", help="An .R file, FILE.py:Class, or a name. Without it, none is run."
        ),
    ] = None,
    tier: Annotated[str, typer.Option(metavar="quick|full", help="Three tasks, or all.")] = "quick",
    option: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="An option of the method; may be repeated."),
    ] = None,
    tasks: Annotated[
        str | None, typer.Option(metavar="A,B", help="The tasks to run, in place of the tier's.")
    ] = None,
    replicates: Annotated[
        int | None, typer.Option(metavar="N", help="For a trial: only so many replicates or folds.")
    ] = None,
    verify: Annotated[
        bool, typer.Option("--verify", help="Compare a built-in method with its stored scores.")
    ] = False,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
) -> None:
    """Rank a method among the stored scores of the built-in ones, on the standard tasks."""
    from vcm_bridge.api.suite import suite
    from vcm_bridge.cli.console import print_table
    from vcm_bridge.report.suite.tables import ranking_table, verdict

    given: dict[str, Any] = {"tier": tier, "replicates": replicates, "verify": verify}
    given["options"] = dict(map(parse_option, option or []))
    given["tasks"] = None if tasks is None else split_names(tasks)
    try:
        results = suite(method, out=out, jobs=jobs, scheduler=scheduler, **given)
    except KeyboardInterrupt:
        typer.echo("What had finished is saved. The same command goes on from there.", err=True)
        raise
    if len(results.ranking):
        print_table(ranking_table(results))
    for sentence in [*verdict(results), *results.notes]:
        typer.echo(sentence)
    if reused := results.manifest.get("reused_fits"):
        typer.echo(f"Reused {reused:,} saved fits.")
    for problem in results.problems:
        typer.echo(problem, err=True)
    typer.echo(f"Report: {out / 'report.html'}")
    if not results.ok:
        raise typer.Exit(1)
