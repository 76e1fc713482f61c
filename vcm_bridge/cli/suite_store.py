"""`vcm-bridge suite-store`."""

from pathlib import Path
from typing import Annotated

import typer

from vcm_bridge.cli.study import Jobs, Scheduler


def command(
    methods: Annotated[
        list[str] | None,
        typer.Argument(help="Labels in methods.toml. By default, all that are not on request."),
    ] = None,
    tier: Annotated[str, typer.Option(metavar="quick|full", help="The tasks to fill.")] = "full",
    store: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A copy of the store, to fill in its place.")
    ] = None,
    status: Annotated[
        bool, typer.Option("--status", help="Only say what is stored, and what is not.")
    ] = False,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
) -> None:
    """For maintainers: run the built-in methods on whatever the suite's stored scores lack."""
    from vcm_bridge.cli.console import print_table
    from vcm_bridge.evaluation.suite.filling import fill, holdings, named_entries
    from vcm_bridge.evaluation.suite.store import Store
    from vcm_bridge.evaluation.suite.tasks import chosen_tasks
    from vcm_bridge.progress import showing_progress

    scores, tasks = Store() if store is None else Store(store), chosen_tasks(tier)
    entries = named_entries(scores, methods or [])
    if not status:
        with showing_progress("Filling the store") as progress:
            for remark in fill(scores, entries, tasks, jobs, scheduler, progress):
                typer.echo(remark, err=True)
    print_table(table := holdings(scores, entries, tasks))
    if not status and table["lacking"].any():
        raise typer.Exit(1)
