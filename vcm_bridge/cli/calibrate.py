"""`vcm-bridge calibrate`."""

from pathlib import Path
from typing import Annotated

import typer

from vcm_bridge.cli import analysis, study


def command(
    method: Annotated[str, typer.Argument(metavar="METHOD", help="A name, or an .R file.")],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Folder for the results. A run in it is resumed.")
    ],
    generator: Annotated[
        str | None,
        typer.Option(
            metavar="FILE:FUNCTION",
            help="Draws panels from the prior. Default: simulate_prior in the method's file.",
        ),
    ] = None,
    option: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="An option of the method; may be repeated."),
    ] = None,
    replicates: Annotated[int, typer.Option(metavar="N", help="How many panels to draw.")] = 500,
    seed: Annotated[int, typer.Option(metavar="N", help="Fixes the panels and the sampling.")] = 0,
    jobs: study.Jobs = 1,
    scheduler: study.Scheduler = None,
) -> None:
    """Check that a sampler draws from its posterior. Exits with 1 unless it passes."""
    from vcm_bridge.api.calibrating import calibrate

    entry = method, dict(map(analysis.parse_option, option or []))
    result = calibrate(entry, generator, replicates, seed, out=out, jobs=jobs, scheduler=scheduler)
    typer.echo(f"{result!r}\nRanks: {out / 'ranks.png'}")
    if not result.passed:
        raise typer.Exit(1)
