"""`vcm-bridge new-method`: write a working R baseline to start from."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE.R", help="The file to write.")],
    sampler: Annotated[
        bool, typer.Option("--sampler", help="Write a Gibbs sampler with its prior.")
    ] = False,
) -> None:
    """Write a working R baseline to start from."""
    from vcm_bridge.r.script_files import write_template

    write_template(file, sampler)
    typer.echo(f"Wrote {file}. Try it:")
    if sampler:
        typer.echo(
            f"  vcm-bridge calibrate {file} --generator {file}:simulate_prior --out calibration"
        )
    else:
        typer.echo(f"  vcm-bridge compare simulated --methods projection,{file} --out results")
