"""`vcm-bridge new-method`: write a working R baseline to start from."""

from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from vcm_bridge.errors import OptionError


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE.R", help="The file to write.")],
) -> None:
    """Write a working R baseline to start from."""
    if file.suffix.lower() != ".r":
        raise OptionError(f"A baseline's file name must end in .R, as {file.stem or 'mine'}.R.")
    template = files("vcm_bridge.r").joinpath("template.R").read_text(encoding="utf-8")
    file.parent.mkdir(parents=True, exist_ok=True)
    try:
        with file.open("x", encoding="utf-8") as stream:
            stream.write(template)
    except FileExistsError:
        raise OptionError(f"{file} exists already. Choose another name, or remove it.") from None
    typer.echo(f"Wrote {file}. Try it:")
    typer.echo(f"  vcm-bridge compare simulated --methods projection,{file} --out results")
