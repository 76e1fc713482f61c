"""`vcm-bridge validate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from vcm_bridge.cli.data_options import with_data_options
from vcm_bridge.errors import OptionError


@with_data_options
def command(
    data_options: dict[str, Any],
    source: Annotated[
        str | None,
        typer.Argument(metavar="[DATA]", help="A file or a data set. Default: simulated designs."),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for the table.")] = Path(
        "results/validation"
    ),
    seed: Annotated[int, typer.Option(metavar="N", help="Fixes the designs and folds.")] = 0,
) -> None:
    """Check the native code against R, step by step, on identical inputs."""
    from vcm_bridge.api.validating import validate
    from vcm_bridge.cli.console import print_table
    from vcm_bridge.datasets.source import load_panel
    from vcm_bridge.panel.description import describe
    from vcm_bridge.report.folder import check_writable

    if source is None and data_options:
        raise OptionError("The data options need DATA: a file, or a data set's name.")
    out = check_writable(out)
    panel = None if source is None else load_panel(source, data_options)
    for label, text in [] if panel is None else describe(panel):
        typer.echo(f"{label}: {text}")
    validation = validate(panel, seed=seed)
    table = validation.table
    shown = table.drop(columns="note")
    for column in ("difference", "tolerance"):
        shown[column] = table[column].map("{:.0e}".format, na_action="ignore")
    print_table(shown)
    for row in table[table["verdict"] != "agrees"].itertuples():
        typer.echo(f"{row.design}, {row.step}, {row.quantity}: {row.verdict}. {row.note}".strip())
    typer.echo(f"{validation!r} Table: {validation.save(out)}")
    if not validation.passed:
        raise typer.Exit(1)
