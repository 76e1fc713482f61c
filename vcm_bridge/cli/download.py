"""`vcm-bridge download`."""

from typing import Annotated

import typer


def command(
    dataset: Annotated[str, typer.Argument(help="yeast, yeast542, dti or gravitropism.")],
) -> None:
    """Fetch a data set from its pinned commit, and check its hash."""
    from vcm_bridge.datasets.downloads import download

    typer.echo(download(dataset))
